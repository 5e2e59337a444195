"""Runs resolved steps on connected instruments. It knows nothing of the database."""
