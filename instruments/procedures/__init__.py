"""Test procedures as validated data in C-rates, and their resolution into amperes and volts."""
