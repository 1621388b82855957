"""Objectives that read arguments and files of their own can use these checks, whose errors name the cure."""

from typing import TYPE_CHECKING, Any

from distevo.support.checks import number, one_of, whole_number
from distevo.support.decoding import read_text
from distevo.support.exits import explaining_errors
from distevo.support.tables.table import Table

if TYPE_CHECKING:
    from objectives.probe.files.laboratory import LaboratoryTable

__all__ = ["LaboratoryTable", "Table", "explaining_errors", "number", "one_of", "read_text", "whole_number"]


def __getattr__(name: str) -> Any:
    """Import `LaboratoryTable` on demand, so that the probe is loaded only for those who ask for it."""
    if name != "LaboratoryTable":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from objectives.probe.files.laboratory import LaboratoryTable

    return LaboratoryTable
