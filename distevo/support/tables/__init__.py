"""This is the one reader of tables. A name or a row that it cannot place with certainty is an error, never a guess.

Its stages are: decode a file into lines (`sheets`, `workbooks`), split those into cells (`splitting`), find the table
(`layout`, `sections`), name its columns (`names`), and read its cells (`cells`). `table` joins them.
"""
