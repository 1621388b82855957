"""Tables as people keep them."""

import datetime

import openpyxl
import pandas
import pytest

from distevo import Choice, Integer, Optimizer
from distevo.support.tables import records

SPACE = {"width": (1, 2000), "ribs": Integer(1, 5), "wood": Choice(["oak", "Esche \u00e4"])}
GOAL = {"objectives": {"mass": "min"}, "constraints": ["sag <= 2"]}
ROWS = [
    ["run", "width", "wood", "ribs", "mass", "sag", "note"],
    ["a", "1.5", "oak", "2", "10.25", "1", "fine"],
    ["b", "1200.5", "Esche \u00e4", "3", "0.125", "3.5", ""],
    ["c", "2.5", "oak", "1", "", "", "crashed"],
]
EXPECTED = [(1.5, 2, "oak", 10.25, True), (1200.5, 3, "Esche \u00e4", 0.125, False), (2.5, 1, "oak", None, False)]


def text(rows=ROWS, separator=",", ending="\n"):
    return "".join(separator.join(row) + ending for row in rows)


def taken(source, **problem):
    trials = Optimizer(SPACE, "de", known=source, **GOAL | problem).result().trials
    return [(*trial.x.values(), trial.value, trial.feasible) for trial in trials]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "old.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "old.csv"

    return save


@pytest.mark.parametrize(
    "content",
    [
        text(),
        text(separator=";", ending="\r\n").replace(".", ",").encode("cp1252"),
        text(separator="\t").encode("utf-16"),
        text(separator="\t").replace(".", ",").encode("utf-16-le"),
        text().encode("utf-8-sig"),
        text([[f'"{cell.replace(".", ",")}"' for cell in row] for row in ROWS]),
        'Planks of 2" by width, 2024\n\nsep=,\n,,,\n' + text() + ",,,,,,\n\n",
        "# " + text() + "# a remark, 1, 2\n",
        text().replace("width", "Width [mm]").replace("mass", "MASS (kg)").replace("oak", " Oak "),
        text([ROWS[0], ["", "mm", "", "", "kg", "mm", ""], *ROWS[1:]]),
        text([*ROWS[:3], *ROWS]),
        text([*ROWS, ["Mean", "400", "oak", "2", "5", "1", ""]]),
        text(separator=" , ").replace("1 ,  , ", "1 , diverged , "),
        text().replace("1,,,", "1,#N/A,NaN,"),
        text().replace(",,,crashed", ""),
        text(separator=" | "),
        text([[f'"{cell}"' if " " in cell else cell or "-" for cell in row] for row in ROWS], "   ").replace(
            "sag", "sag (mm)"
        ),
        text().replace("\na,", "\n#1,"),
        text([ROWS[0], *(["#" + row[0], *row[1:]] for row in ROWS[1:])]),
        text([*ROWS, ["# d", "3", "oak", "2", "0", "1", ""]]),
        text([*ROWS, ["Std Dev", "4", "oak", "2", "0", "1", ""], ["", "5", "oak", "2", "0", "1", "Average"]]),
        text().replace("\u00e4", "a\u0308").replace("10.25", "\uff11\uff10.25"),
        text().replace("note", "Status").replace("1,,,crashed", "1,0,0,Failed"),
    ],
)
def test_the_same_rows_come_from_any_form(saved, content):
    assert taken(saved(content)) == EXPECTED


def test_a_workbook_with_a_cover_a_title_and_a_date(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the width"])
    sheet = book.create_sheet("Results")
    for row in (["Planks"], [], [None, *ROWS[0]], [None, "a", 1.5, "oak", 2, 10.25, 1, datetime.date(2026, 1, 1)]):
        sheet.append(row)
    sheet.append([None, "b", "1200,5", "Esche \u00e4", 3.0, 0.125, 3.5])
    sheet.append([None, "c", 2.5, "oak", 1, "#DIV/0!"])
    book.save(tmp_path / "old.xlsx")
    assert taken(tmp_path / "old.xlsx") == EXPECTED


def test_a_data_frame_may_have_its_variables_as_its_index(saved):
    frame = pandas.read_csv(saved(text()))
    assert taken(frame) == taken(frame.set_index(["width", "ribs"]).convert_dtypes()) == EXPECTED


def test_each_row_that_is_left_has_its_reason(saved, caplog):
    rows = [
        "d,,oak,1,1,1",
        "e,3,teak,1,1,1",
        "f,3,oak,1,12 kg,1",
        "g,3,oak,1,1,1,,7",
        "h,1.5,oak,2,9,1",
        "i,2.5,oak,1,4,1",
    ]
    found = taken(saved(text() + "\n".join([*rows, "j,0.5,oak,1,0,0", "k,1.5,oak,2,10.25,1"])))
    assert found == [*EXPECTED[:2], (2.5, 1, "oak", 4, True), (0.5, 1, "oak", 0, False)]
    for words in (
        "Took 4 of 11 rows from old.csv (1 outside",
        "no result, at a point that another row has one for (line 4)",
        "width is empty (line 5)",
        "wood is none of its options (line 6)",
        "mass is not a plain number (line 7)",
        "it has 8 cells, under 7 names (line 8)",
        "the point of an earlier row, with another result (line 9)",
        "a repeat of an earlier row (line 12)",
    ):
        assert words in caplog.text


def test_other_columns_of_numbers_are_kept_for_a_later_goal(saved, tmp_path):
    Optimizer(SPACE, known=saved(text()), objectives={"mass": "min"}, run_dir=tmp_path / "run").close()
    result = Optimizer(SPACE, objectives={"sag": "min"}, run_dir=tmp_path / "run", amend=True).result()
    assert result.best.outputs == {"mass": 10.25, "sag": 1}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text().replace("width", "widht"), "no column for width.*did you mean 'widht'"),
        (text().replace("sag", "bend"), "needs an output that it lacks.*'sag'"),
        (text().replace("note", "mass"), "columns 5 and 7 could each be 'mass'"),
        (text(separator=";").replace("10.25", "10,25"), "line 2.*another decimal mark"),
        ("width;ribs;wood;mass;sag\n1,200;1;oak;3;1\n", "could mark decimals or thousands"),
        (text([ROWS[0], ROWS[3]]), "no row has a result"),
        (text().replace("oak", "teak").replace("Esche", ""), "no row can be used.*none of its options"),
        (text([*ROWS, ROWS[0][::-1]]), "line 5: the columns change their names or order"),
        (text() + text().replace("mass", "mass (t)"), "line 5: the columns change"),
        (text().replace("mass", "mass / area"), "needs an output that it lacks"),
        (text().replace("fine", '"fine'), "line 2.*quote"),
        ("", "is empty"),
        (b"\x89PNG\0\0\1", "not a text file"),
        (b"PK\x03\x04 and no more", "not a workbook that can be read"),
        (b"\xd0\xcf\x11\xe0 of old", r"Save it as \.xlsx"),
    ],
)
def test_what_is_unclear_is_refused(saved, content, words):
    with pytest.raises(ValueError, match=words):
        taken(saved(content))


def test_a_plain_objective_needs_a_column_called_value(saved):
    assert taken(saved(text().replace("mass", "Value")), objectives=None, constraints=[])[1][3] == 0.125
    with pytest.raises(ValueError, match=r'call the objective\'s column "value".*mass, sag'):
        taken(saved(text()), objectives=None, constraints=[])


def test_too_many_rows_are_refused(saved, monkeypatch):
    monkeypatch.setattr(records, "MOST_ROWS", 2)
    with pytest.raises(ValueError, match="limit of 2"):
        taken(saved(text()))


def plain(source, space=((0, 9), (0, 9)), **options):
    return [(t.value, t.constraints, t.state) for t in Optimizer(space, known=source, **options).result().trials]


def test_a_constraint_that_cannot_be_read_is_never_met(saved, caplog):
    rows = (
        "X[0],x[1] [mm],value,Constraint[0] (MPa),constraint[1]\n1,1,5,7,-1\n2,2,1,,-1\n3,3,1,-1,diverged\n4,4,0,1 kg,0"
    )
    found = plain(saved(rows))
    assert found[0] == (5, (7, -1), "done") and [state for *_, state in found[1:]] == ["failed"] * 2
    assert "'x[1] [mm]' as x[1]" in caplog.text


def test_false_among_numbers_is_no_result():
    assert plain(pandas.DataFrame({"x[0]": [1, 2], "value": [3.5, False]}), [(0, 9)])[1] == (None, (), "failed")


def test_a_row_that_differs_only_in_a_limit_is_no_repeat(saved):
    assert len(taken(saved(text() + "d,1.5,oak,2,10.25,9\n"), noisy=True)) == 4


def test_other_sheets_are_passed_over_with_a_word(tmp_path, caplog):
    with pandas.ExcelWriter(tmp_path / "old.xlsx") as book:
        frame = pandas.DataFrame(ROWS[1:], columns=ROWS[0])
        frame.drop(columns="mass").to_excel(book, sheet_name="Planned")
        frame.to_excel(book, sheet_name="Done")
        frame.rename(columns={"ribs": "rips"}).to_excel(book, sheet_name="Later")
    assert taken(tmp_path / "old.xlsx") == EXPECTED
    assert "sheet Planned: the goal needs" in caplog.text and "sheet Later has no column for ribs" in caplog.text
