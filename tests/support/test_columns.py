"""Names, units and missing numbers in a solver's table. All files are synthetic."""

import openpyxl
import pytest

from distevo import Optimizer, inputs
from distevo.simulation.outputs import ColumnOutput

GRACE = '# made up\n@ title "Heat"\n@ xaxis label "Time (ns)"\n@ yaxis label "(K)"\n'
LEGENDS = GRACE + '@ s0 legend "Wall"\n@ s1 legend "Core temp."\n@ s2 legend "Gas"\n'
FOUR = "1 5.5 7 8\n2 6.5 7 8\n"


@pytest.fixture
def read(tmp_path):
    def curve(text, column):
        if text:
            (tmp_path / "t").write_text(text)
        return ColumnOutput("t", column).read(tmp_path / "t", tmp_path).tolist()

    return curve


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (LEGENDS + FOUR, "Wall"),
        (LEGENDS + "5.5 1 2 3\n6.5 1 2 3\n", "Time"),
        (GRACE.replace("(K)", "Wall (K)") + "1 5.5\n2 6.5\n", "Wall"),
        ("# Column 1: time\n# Column 2: drag\n# Column 3: lift\n1 5.5 0\n2 6.5 0\n", "drag"),
        ("# 0:time 1:drag force 2:lift\n1 5.5 0\n2 6.5 0\n", "drag force"),
        ('VARIABLES = "x"\n"y"\n"Cp"\nZONE I=2\n5.5 1 2\n6.5 1 2\n', "x"),
        ("#! FIELDS time gap bias\n1 5.5 0\n2 6.5 0\n", "gap"),
        (
            "  step  pressure temperature    time/step\n     1  1.00e+00  5.5000e+00  0:00:09   1\n2 1 6.5 0:0:0 0\n",
            "temperature",
        ),
        ("% x    Load (N/m^2) @ t=2 Rate (1/(m*s)) @ t=2\n1   2   5.5\n2   3   6.5\n", "Rate"),
        ("# Time\tp\tk\n0\tN/A\n1\t5.5\t1\n2\t6.5\t1\n", "p"),
        ("# Time\tk\tp\n0\tN/A\n1\t1\t5.5\n2\t1\tN/A\n3\t1\t6.5\n", "p"),
        ("hour,T,daily\n1,20.5,\n2,20.5,5.5\n3,20.5,\n4,20.5,6.5\n5,20.5,\n", "daily"),
        ("hour,T,daily\n1,20.5\n2,20.5\n3,20.5,5.5\n4,20.5\n5,20.5,6.5\n", "daily"),
        ("n\tphase\n\t[degree]\n1\t5.5\u00b0\n2\t6.5\u00b0\n", "phase"),
        ("part,mass\nlid,5.5 kg\nbase,6.5 kg\n", "mass"),
        ("n yield\n1 5.5%\n2 6.5%\n", "yield"),
        ("x;p / kPa\n1;5,5 kPa\n2;6,5\n", "p"),
        ("Report, 2024\n\n% part, p\nlid, 5.5\nbase, 6.5\n\nEnded after 12 steps\n", 2),
        ("time,100,200\n10:00,5.5,1\n10:01,6.5,1\n", 2),
        ("Run 7\nn | q | p\n1 | 2 | 5.5\n2 | 3 | 6.5\n", 3),
        ("Time Cd Cl\nStarting time loop\n5.5 1 2\n6.5 2 3\n", "Time"),
        ("# Time Cd Cl\n# Cl about origin\n0 1 5.5\n1 2 6.5\n", "Cl"),
        ('s,C,C\nTime,"T1","T2"\n 0.0, 5.5, 3.0\n 1.0, 6.5, 3.0\n""\n', "T1"),
        ("# Time Cd Cl\n# wall patches only\n0 5.5 2\n1 6.5 3\n", "Cd"),
        ("x p\n---\n1 5.5\n---\n2 6.5\n---\n", "p"),
    ],
)
def test_names_units_and_sparse_columns(read, text, column):
    assert read(text, column) == [5.5, 6.5]


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        (LEGENDS + "1 2 3 4 5\n", "Wall", "line 5: it mentions 'Wall'"),
        ("lift and drag\nalpha CL CD\n1 2 3\n", "lift", "line 1: it mentions 'lift'"),
        ("# quantity : drag\n1 2 3\n", "drag", "line 1: it mentions 'drag'"),
        ("the drag of  a wing\n1.00 2.00 3.00 4.00 5.00 6.00\n", "drag", "line 1: it mentions"),
        ("step    time/step\n   1  0:00:09   1\n", "time/step", "columns 2 and 3 could each be"),
        ("t p\n1 (-1.79769e+307 0)\n", 2, "line 2: .* marks a missing value"),
        ("t p\n1 5\n2 6\n3 N/A\n", "p", "line 4: column 2 is empty or N/A from here"),
        ("t p\n1 N/A\n2 N/A\n", "p", "line 2: column 2 is empty or N/A"),
        ("t,p\n1,5.5\n2,\n3,\n", "p", "line 3: column 2 is empty"),
        ("t,p\n1,5.5\n2,\n3,6.5\n4,7.5\n", "p", "line 3: column 2 is empty"),
        ("n f\n1 4.7kHz\n2 5.1kHz\n3 980Hz\n", "f", "line 4: column 2 holds '980Hz'"),
        ("total power\ntime load\n1 2\n", "power", "line 1: it mentions 'power'"),
        ("name,a,b,c\nH 1,0,3\nD,1,1,6\nC,6,6,7\n", "b", "line 2: 'H 1,0,3' is no row"),
        ("n R\n1 4.7k\n2 5.1k\n", "R", "holds '4.7k'|no rows|line 2"),
        ("n,m [g]\n1,4.7 kg\n", "m", "line 2: column 2 holds '4.7 kg'"),
        ("n p\n1 2.5\n2 3.5\n-----\n3 6.0\n", "p", "line 5: .*could be a total"),
        ("n p\n1 2.5\n2 3.5\n=====\n  6.0\n\nDone\n", "p", "line 5: .*could be a total"),
        ("t,p\n10:00,2.5\n10:01,3.5\nAverage,3.0\n", "p", "line 4: 'Average,3.0' is no row"),
    ],
)
def test_what_cannot_be_placed_is_refused(read, text, column, words):
    with pytest.raises(ValueError, match=words):
        read(text, column)


def test_neither_a_row_nor_a_change_of_unit_is_lost_between_batches(read, monkeypatch):
    monkeypatch.setattr("distevo.support.tables.table.ROWS_AT_ONCE", 2)
    assert read("1\n2\n3\n4\n5\n", 1) == [1, 2, 3, 4, 5]
    with pytest.raises(ValueError, match=r"column 2 holds '[34]kg'"):
        read("n m\n1 3kg\n2 4kg\n3 5g\n4 6g\n", 2)


def test_a_short_first_row_is_never_taken_for_a_heading(read):
    rows = "".join(f"01/01 0{hour}:00:00,{hour}.5\n" for hour in range(5)) + "01/01 05:00:00,5.5,1,2\n"
    assert (
        len(read("Date,T,daily,monthly\n" + rows, "T"))
        == len(read("part,T,a,b\n" + rows.replace("01/", "p"), "T"))
        == 6
    )


def test_a_workbook_is_read_as_text_is(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (["Tunnel"], [], ["x", "p [Pa]", "q"], [1, 5.5, "=B4*2"], [2, "6,5", "=B5*2"]):
        sheet.append(row)
    book.save(tmp_path / "t")
    assert read(None, "p") == [5.5, 6.5]
    with pytest.raises(ValueError, match="row 4: column 3 holds a formula that was never calculated"):
        read(None, "q")
    sheet.append([3, "=SUM($B$4:B5)", 1])
    book.save(tmp_path / "t")
    with pytest.raises(ValueError, match="row 6: column 2 holds a formula that sums up other rows"):
        read(None, "p")


def test_known_and_table_agree_on_names_and_numbers(tmp_path):
    (path := tmp_path / "t.csv").write_text("w / mm,value\n1,2.5\n2,1_5\n")
    assert [trial.value for trial in Optimizer({"w": (0, 9)}, known=path).result().trials] == [2.5]
    table = inputs.Table(path)
    assert table.numbers([table.column("w")]).tolist() == [[1], [2]]
    with pytest.raises(ValueError, match="line 3: column 2 holds '1_5'"):
        table.numbers([1])
