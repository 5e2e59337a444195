"""Stations, instruments, procedures and the test queue."""
