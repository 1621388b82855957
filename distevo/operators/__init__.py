"""The papers' operators are pure functions of arrays and a Generator.

Each takes many individuals at once, one to a row, in the cube [-1, 1]^dimension.
"""
