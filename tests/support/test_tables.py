import tracemalloc

import pytest

from distevo.support.tables.sections import Section
from distevo.support.tables.table import SolverTable, Table

FOAM = "# Region type : patch inlet\n# Faces : 20\n# Time \tareaAverage(U)\tareaAverage(p)\n"
FOAM += "1 \t(1e-3 0 0)\t5.5\n2 \t(2e-3 0 0)\t6.5\n"
CALCULIX = """
 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

        17  1.0E-14 -2.0E-10 -3.5E+00

 stresses (elem, integ.pnt.,sxx,syy) for set BEAM and time  0.1000000E+01

         1   1  1.0E+00  2.0E+00

 stresses (elem, integ.pnt.,sxx,syy) for set BEAM and time  0.2000000E+01

         1   1  5.5E+00  2.0E+00
         1   2  6.5E+00 -1.0E+00

 total force (fx,fy,fz) for set FIX and time  0.2000000E+01

        1.0  2.0  3.0  4.0
"""
PAGE = "Index   frequency   v(out)   vdb(out)\n" + "-" * 40 + "\n"
SPICE = (
    f"rows : 2\n{PAGE}0\t1.0e+00\t1.0e+00,\t2.0e+00\t5.5\n\f\n{PAGE}1\t2.0e+00\t1.0e+00,\t2.0e+00\t6.5\n\ntime = 0.1\n"
)


@pytest.fixture
def read(tmp_path):
    def column_of(text, column, after=None, encoding="utf-8", kind=SolverTable):
        (tmp_path / "t").write_bytes(text.encode(encoding))
        table = Section(tmp_path / "t", after) if after else kind(tmp_path / "t")
        return table.numbers([table.column(column) if isinstance(column, str) else column])[:, 0].tolist()

    return column_of


@pytest.mark.parametrize(
    ("text", "column", "after"),
    [
        ("5.5\n6.5", 0, None),
        ("p\n5.5\n6.5\n", "p", None),
        ("1 2 5.5\n2 3 6.5\n", 2, None),
        ("Run 5\n2\n1 5.5\n2 6.5\nElapsed time: 3 s\n", 1, None),
        ("Tunnel\nx;p [Pa];\nm;Pa;\n1;5,5;\n\n2;6,5;\n;;\n", "p", None),
        ('"Iter",  "CD"\n1,  5.5\n2,  6.5\n', "CD", None),
        ('"report"\n("Time Step" "drag force")\n1 5.5\n2 6.5\n', "drag force", None),
        ("x  von Mises\n--- -----\n1  0.55D+01\n2  0.65+001\n", "von Mises", None),
        ("part,p\nlid,5.5\nbase,6.5\n", "p", None),
        ("1.0E+00-2.0E+00 5.5\n2.0E+00-3.0E+00 6.5\n", 2, None),
        ("x p\n1 5.5\nx p\n# restarted\n2 6.5\n", "p", None),
        ("case,p\n1,5.5\ngust,6.5\n", "p", None),
        ("case,p\ngust,5.5\n1,6.5\n", "p", None),
        ("part,alloy,p\nfin,steel,5.5\nwing,7075,6.5\n", "p", None),
        ("part,alloy,p\nfin,steel,5.5\nwing,brass,6.5\n", "p", None),
        ("speed,100,200\n1,5.5,0\n2,6.5,0\n", "100", None),
        (",0,1\n0,5.5,0\n1,6.5,0\n", 1, None),
        ("x,p,y\n1,5.5,1\n2,6.5,\n", "p", None),
        ("| x | p |\n|---|---|\n| 1 | 5.5 |\n| 2 | 6.5 |\n", 1, None),
        ('"x" "p"\n"1" 0.1 5.5\n"2" 0.1 6.5\n', "p", None),
        ("VARIABLES = X, p(Pa)\nZONE I=2\n1 5.5\n2 6.5\n)\n", "p", None),
        ("# Time\tpatch\tmin\tp\n1\twall\t(1 2 3)\t5.5\n2\twall\t(1 2 3)\t6.5\n", "p", None),
        ("Results\nStep 1 Time 1.0\nx p\n1 5.5\n2 6.5\n", 1, "Results"),
        ("STRESS\nx p\n1 5.5\n\nx p\nWARNING: lost atoms\n2 6.5\n", "p", "STRESS"),
        ("volumes\n\n 5.5\n 6.5\n\n displacements (vx) for time 1.0\n 7\n", 0, "volumes"),
        ("time,p\n2024-01-01 10:00:00,5.5\n2024-01-01 10:00:01,6.5\n", "p", "time"),
        ("masses\npart kg\nlid 5.5\nbase 6.5\n\nforces\n1 2\n", "kg", "masses"),
        ("# Time\t(f_x f_y f_z)\n1\t(0 5.5 0)\n2\t(0 6.5 0)\n", "f_y", None),
        ("# Time\tfield\tat\tmax\n1\tmag(U)\t(1 2 3)\t5.5\n2\tp\t(1 2 3)\t6.5\n", "max", None),
        ("x,Cp,cf\nm,1,-\n1,5.5,0\n2,6.5,0\n", "cp", None),
        ("total force (fx,fy,fz) for set A\n\n 0 5.5 0\n 0 6.5 0\n****\n", "fy", "force"),
        ("# 5.5\n5.5\n6.5\n", 0, None),
        ("stresses (elem,sxx,syy) here\n\n1 5.5 0\n2 6.5 0\n", "sxx", "stresses"),
        ("# x, p\n5.5 1\n6.5 2\n", "x", None),
        ("part kg\nlid 5.5\nbase 6.5\n\nElapsed 12.5\n", "kg", "part"),
        (FOAM, "areaAverage(p)", None),
        (FOAM, 4, None),
        (CALCULIX, "sxx", "stresses"),
        (SPICE, "vdb(out)", "Index"),
        ("# case A\n1 5.5\n2 6.5\n# case B\n1 0\n", 1, "case A"),
        ("forces\nStep 5\nx p\n1 5.5\n2 6.5\nTotal 12\n3 0\n", "p", "forces"),
        ("forces\n1 5.5\n2 6.5\n\n1 2 3\n1 2 3\n1 2 3\n", 1, "forces"),
    ],
)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r\r\n")])
def test_tables_as_they_are_written(read, text, column, after, encoding, end):
    assert read(text.replace("\n", end), column, after, encoding) == [5.5, 6.5]


def test_a_table_of_one_row_whose_first_column_has_no_name(read):
    assert read(CALCULIX, "vz", "displacements") == [-3.5]


@pytest.mark.parametrize(
    ("text", "column", "after", "words"),
    [
        ("1 2 3\n1 2 3\n1 2", 1, None, "line 3: it has 2 columns"),
        ("nan\n1.5\n2.5\n", 0, None, "line 1: column 1 holds 'nan'"),
        ("x,p\n1,\n2,3.5\n3,4.5\n", 1, None, "line 2: column 2 is empty"),
        ("t\n1 2\nNaN NaN\n3 4\n", 1, "t", "line 3: column 2 holds 'NaN'"),
        ("t\n1 2\n3 *****\n", 1, "t", r"line 3: column 2 holds '\*+'"),
        ("x y z\n1 2 3\n2 3 4\nTotal 5 7\n", 1, None, "line 4: 'Total 5 7' is no row"),
        ("a b\n1 2\nsecond table\n3 4\n", 1, None, "line 3: .*say which with `after`"),
        ("p\n1,5\n2,5\n", 0, None, "2 columns under 1 name"),
        ("x p\n1 2\n2 3\ngust 9\n", 1, None, "line 4: 'gust 9' is no row"),
        ("x p\ngust 9\n1 2\n2 3\n", 1, None, "line 2: 'gust 9' is no row"),
        ("part p\nlid 2\nbase 3\nwing tip 9\n", 1, None, "line 4: it has 3 columns"),
        ("x,p\n1,2.5\n2,3.5\n,6.0\n", 1, None, "line 4"),
        ("part,p\nlid,2.5\nbase,3.5\nTotal,6.0\n", 1, None, "line 4"),
        ("i,p,q\n1,2.5,1\n2,3.5,1\n3,diverged,diverged\n", 1, None, "line 4: column 2 holds 'diverged'"),
        ("i,p,q\n1,lost,lost\n2,2.5,1\n3,3.5,1\n", 1, None, "line 2: column 2 holds 'lost'"),
        ("part p\nwing tip 9\nlid 2\nbase 3\n", 1, None, "line 2: "),
        ("x p\nabout 1 9\n2 2\n3 3\n", 1, None, "line 2: "),
        ('p\n2.5\n""\n3.5\n', 0, None, "line 3"),
        ("p\n2.5\nNone\n", 0, None, "line 3"),
        ("0,1,2\n0.1,5.5,3.3\n", 1, None, "a row, or a header"),
        ("t,m,x\ns,kg,m\n1,300,5.5\n", "m", None, "the columns 2 and 3 could each be"),
        ("t,T_wall\n1,300.5\n", "T", None, "unknown column 'T'"),
        ("Results\nMach 0.3\nRe 1000\nx p\n1 2\n", 1, "Results", "line 2 could be a subtitle"),
        ("x p\n1 2\n", "pp", None, "did you mean 'p'"),
        (FOAM, "areaAverage(U)", None, "the columns 2, 3 and 4 could each be"),
        (CALCULIX, 0, "strains", "nothing in .* matches 'strains'"),
        (CALCULIX + "\n stresses for time 3\n", 2, "stresses", "no rows of numbers follow"),
    ],
)
def test_what_is_unclear_is_refused(read, text, column, after, words):
    with pytest.raises(ValueError, match=words):
        read(text, column, after)


def test_a_point_can_mark_thousands_only_in_a_spreadsheet(read):
    assert read("998\n1.002\n", 0) == [998, 1.002]
    with pytest.raises(ValueError, match="decimals or thousands"):
        read("998\n1.002\n", 0, kind=Table)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file_and_rows_have_a_limit(tmp_path):
    with (tmp_path / "log").open("w") as file:
        file.writelines(["iterating " * 1000 + "\n"] * 3000 + ["x" * 20_000_000, "\nforces\n"] + ["1 2\n"] * 1000)
    tracemalloc.start()
    table = Section(tmp_path / "log", "forces")
    count, peak = len(table.numbers([1])), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1000 and peak < 8e6
    with pytest.raises(ValueError, match="more rows than the limit of 999"):
        table.numbers([1], most_rows=999)
