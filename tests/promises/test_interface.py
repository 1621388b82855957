"""A program written against a release keeps working. Its manual's examples run in tests/system."""

import json
import pickle

import pytest

import distevo
from distevo import Real
from tests.helpers import FIXTURES, ROOT
from tests.promises.interface import interface
from tests.simulation.test_study import cli


def breaks(released, now):
    for name, old in released.items():
        if name not in now:
            yield f"{name} is gone"
        elif old is not None:
            needed = {parameter[0] for parameter in old if parameter[2] is None}  # may gain a default
            new = [[*p[:2], None] if p[0] in needed else p for p in now[name] or []]
            positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
            if new[: len(positional)] != positional or any(parameter not in new for parameter in old):
                yield f"{name} has lost, moved or changed an argument"
            elif any(p not in old and p[2] is None and not p[1].startswith("VAR") for p in new):
                yield f"{name} needs a new argument"


@pytest.mark.parametrize("frozen", sorted(FIXTURES.glob("interface-*.json")), ids=lambda path: path.stem)
def test_released_names_arguments_and_flags_remain(frozen):
    assert list(breaks(json.loads(frozen.read_text()), interface())) == []


def test_the_version_is_printed_is_in_the_changelog_and_is_no_frozen_one():
    shown = cli("--version")
    assert (shown.exit_code, shown.output) == (0, f"distevo {distevo.__version__}\n")
    assert f"## {distevo.__version__}\n" in (ROOT / "docs" / "changelog.md").read_text()
    assert not (FIXTURES / f"interface-{distevo.__version__}.json").exists()


A, B, K = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"], ["k", "KEYWORD_ONLY", "2"]


@pytest.mark.parametrize(
    ("now", "is_a_break"),
    [
        ({"f": [A, B, ["new", "KEYWORD_ONLY", "None"], K], "g": None}, False),
        ({"f": [["a", "POSITIONAL_OR_KEYWORD", "0"], B, K]}, False),
        ({}, True),
        ({"f": [A, B]}, True),
        ({"f": [B, A, K]}, True),
        ({"f": [A, B, ["k", "KEYWORD_ONLY", "3"]]}, True),
        ({"f": [A, B, K, ["new", "KEYWORD_ONLY", None]]}, True),
    ],
)
def test_what_counts_as_a_break(now, is_a_break):
    assert bool(list(breaks({"f": [A, B, K]}, now))) == is_a_break


def test_a_search_that_was_pickled_with_the_first_release_finds_its_classes():
    def named(module, name):
        return pickle.loads(f"c{module}\n{name}\n.".encode())

    assert named("distevo.variables", "Real") is Real
    assert named("distevo.compat.search_cv", "EvolutionSearchCV") and named("distevo.algorithms.settings", "DE")
