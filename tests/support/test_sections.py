"""One table among many in a log: its pages, where it ends, and when there is none. All files are synthetic."""

import pytest

from distevo.simulation.outputs import ColumnOutput


@pytest.fixture
def read(tmp_path):
    def curve(text, column, after):
        (tmp_path / "log").write_text(text)
        return ColumnOutput("log", column, after).read(tmp_path / "log", tmp_path).tolist()

    return curve


def rows(*numbers, form="{:>8}  {:.4E}\n"):
    """Each is a node, whose result is half its number."""
    return "".join(form.format(number, number / 2) for number in numbers)


def listing(*pages):
    """Each page is a load case, a title and nodes."""
    return "".join(
        f"1    WING SPAR            JUNE 2, 2021   PAGE {page:5}\n0{' ' * 40}SUBCASE {case}\n \n"
        f"{' ' * 20}{' '.join(title)}\n \n      POINT ID.   TYPE      T1\n"
        + rows(*nodes, form="0{:>12}      G      {:.4E}\n")
        for page, (case, title, nodes) in enumerate(pages, start=9)
    )


HEADER = "    iter  residual\n"
STEP = "\n  *** NODAL RESULTS ***\n\n  STEP=  1\n\n    NODE  UX\n"
BOX = "+------+------+\n| iter |   CD |\n+------+------+\n"
FLOW = "\n reversed flow in {} faces of the outlet.\n"


@pytest.mark.parametrize(
    ("text", "column", "after"),
    [
        (listing((1, "SAG", (1, 2)), (1, "SAG", (3,)), (1, "SAG", (4, 5))), "T1", "S A G"),
        (listing((1, "SAG", (1,)), (1, "SAG", (2, 3, 4, 5)), (1, "LOAD", (6, 7))), 3, "S A G"),
        (listing((1, "SAG", (1, 2)), (1, "SAG", (3,)), (2, "SAG", (1, 2)), (2, "SAG", (3, 4, 5))), "T1", "POINT"),
        (listing((1, "SAG", (-2, -1)), (2, "SAG", (1, 2, 3)), (2, "SAG", (4, 5))), "T1", "S A G"),
        (listing((1, "SAG", (1, 2)), (1, "SAG", (3, 4, 5))), "T1", None),
        (HEADER + rows(1, 2) + "\n" + HEADER + rows(3, 4) + "\n" + HEADER + rows(5) + "\nDone.\n", "residual", "iter"),
        (HEADER + rows(1, 2) + FLOW.format(7) + rows(3) + FLOW.format(4) + HEADER + rows(4, 5), 2, "iter"),
        (STEP + rows(1, 2, 3) + STEP + rows(4, 5) + "\n MAXIMUM VALUES\n NODE 5\n", "UX", "NODE  UX"),
        (BOX + rows(1, 2, 3, 4, form="|{}|{}|\n") + BOX + rows(5, form="|{}|{}|\n"), "CD", "iter"),
        ("# MHZ S RI\n" + rows(1, 2, 3, 4, 5, form="{} {}\n! impedance 50 0\n\n") + "! noise\n1 2 3\n", 2, "# MHZ"),
        ("sag\nx y\n" + rows(1, 2) + "# solver restarted\n" + rows(3, 4, 5), "y", "sag"),
        ("# sag\n" + rows(1, 2) + "# 2.5 9 spurious\n" + rows(3, 4, 5) + "\n# load\n" + rows(6), 2, "sag"),
        ("sag\n" + rows(1, 2, 3, 4, 5, form="+---+\n| n{} | {} |\n"), 2, "sag"),
        ("sag\n" + rows(1, 2, 3, 4, 5) + "      ------\n      7.5\n", 2, "sag"),
        ("sag\n" + rows(1, 2, 3, 4, 5) + "\nload\n" + rows(6, 7), 2, "sag"),
        (HEADER + "".join(FLOW.format(n) + rows(n) for n in range(1, 6)), 2, "iter"),
        ("SAG\n" + rows(1, 2) + "saving\n" + rows(3) + "Writing a-3.dat\n\n" + rows(4, 5), 2, "SAG"),
        ("sag\n" + rows(1, 2) + "Warning: slow\n\n" * 300 + rows(3, 4, 5), 2, "sag"),
        ("".join(f" 000 V=2 09:00:0{n[0]} CP= {n[0]}\n{STEP}{rows(*n)}" for n in ((1, 2), (3, 4, 5))), "UX", "NODAL"),
        ("sag\n" + rows(1, 2, 3, 4, 5, form="n{} {}\n") + "--- ---\nNet 7.5\n", 2, "sag"),
        ("SAG\n" + rows(1, 2, 3, 4, 5) + "\n loads (fx) for the set of nodes at the tip\n\n" + rows(6), 2, "SAG"),
        # Printed anew
        (HEADER + rows(1, 2, 3) + HEADER + rows(1, 2, 3, 4, 5), 2, "iter"),
        ("Time = 1\n" + HEADER + rows(-1, 0) + "Time = 2\n" + HEADER + rows(1, 2, 3, 4, 5), 2, "iter"),
        ("sag at 1 s\n" + rows(-1, 0) + "sag at 2 s\n" + rows(1, 2, 3, 4, 5), 2, "sag"),
        ("sag\n0.1 9\n0.3 9\nsag\n" + rows(1, 2, 3, 4, 5), 2, "sag"),
        ("sag\n0 9\nsag\n" + rows(1, 2, 3, 4, 5), 2, "sag"),
        # Subtitles
        ("SAG\n\n  This table lists all the nodes of the tip\n\nnode y\n" + rows(1, 2, 3, 4, 5), 2, "SAG"),
        ("Results\nNodal values\n\nnode y\n" + rows(1, 2, 3, 4, 5), 2, "Results"),
        ("SAG\n---\n\nNODE SAG\n\n[-] [mm]\n" + rows(1, 2, 3, 4, 5), 2, "^SAG"),
    ],
)
def test_the_whole_of_the_last_table_is_read(read, text, column, after):
    assert read(text, column, after) == [0.5, 1, 1.5, 2, 2.5]


@pytest.mark.parametrize(
    "empty",
    [
        "STRESSES\n\nDISPLACEMENTS\nnode value\n",
        "STRESSES\n--------\n\nDISPLACEMENTS\n-------------\n",
        "=== STRESSES ===\n=== SAG ===\nnode value\n",
        "STRESSES\nelement  value\n\nThe sag of each node\nnode value\n",
        "STRESSES\n\nNODAL SAG\nnode value\n",
        "STRESSES:\nelement value\n\nsag\nnode value\n",
        "STRESSES\n  (none)\nsag\nnode value\n",
        " STRESSES (elem,value) for set ALL and time 1.0\n\n sag (node,value) for set TIP and time 1.0\n\n",
        "      S T R E S S E S\n\n            S A G   O F   N O D E S\n\nnode value\n",
    ],
)
@pytest.mark.parametrize("column", [2, "value"])
def test_an_empty_section_does_not_give_the_next_table(read, empty, column):
    with pytest.raises(ValueError, match=r"line 1: (the section is empty|no rows of numbers)"):
        read(empty + rows(1, 2), column, "STRESSES|S T R")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sag\n" + rows(1, 2, 3) + "-------\n" + rows(6), "line 6: .*could be a total"),
        ("# sag\n" + rows(1, 2) + "# load\n" + rows(3, 4), "line 4: the table could end here"),
        ("sag\nx p\n" + rows(1, 5) + "# second pass\n" + rows(2), "line 5: the table could end here"),
        ("sag\n1\t2\n2\t2.5Error: no plot\n013e-04\n3\t2\n", "line 4|line 3"),
        ("sag\n" + rows(1, 2) + "load\n" + rows(3), "line 4: the table could end here"),
        ('"a,1\nsag\n1,5 b"', "line"),
        ("sag\nTotal 5\n", "line 2: 'Total 5' is no row"),
        ("sag\n1 2 3\n2 2 3\n! port 50\n\n3 2", "line 6: it has 2 columns"),
        ("sag\n" + rows(1, 2) + "\f\nwritten by the second process of four\n" + rows(7), "line 5: the table could"),
        ("sag\nlid 1 2\nbase 1 2\n\ntip 1 2\n", "line 5: the table could end here"),
    ],
)
def test_a_row_that_may_or_may_not_belong_is_refused(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text, 2, "sag")
