"""Workflows shared by the API, the admin, the worker and the command line."""
