"""Turns cycler exports into a checked `Series`, and other files into tables. Nothing here needs Django."""

from grading.readers.log import Log, read_log, read_log_file
from grading.readers.plain import PlainTable, read_table, read_table_file

__all__ = ["Log", "PlainTable", "read_log", "read_log_file", "read_table", "read_table_file"]
