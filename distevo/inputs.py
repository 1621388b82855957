"""For objectives that read arguments and files of their own: distevo's checks, whose errors name the cure."""

from distevo.support.checks import number, one_of, whole_number
from distevo.support.decoding import read_text
from distevo.support.exits import explaining_errors
from distevo.support.tables.laboratory import LaboratoryTable
from distevo.support.tables.table import Table

__all__ = ["LaboratoryTable", "Table", "explaining_errors", "number", "one_of", "read_text", "whole_number"]
