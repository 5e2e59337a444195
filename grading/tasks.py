"""The tasks that a worker loads from this app."""

from grading.services.operations import run_operation, sweep_operations

__all__ = ["run_operation", "sweep_operations"]
