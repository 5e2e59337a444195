"""Exports that arrive from watched folders: whose each is, and whether it is finished and new."""
