"""Turns cycler exports into a checked `Series`. Nothing here needs Django."""

from grading.readers.log import Log, read_log, read_log_file

__all__ = ["Log", "read_log", "read_log_file"]
