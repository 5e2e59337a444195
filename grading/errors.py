from estimation.errors import InputError


class Conflict(InputError):
    """The request is well formed, but the present state of a record forbids it."""


def is_deadlock(error: Exception) -> bool:
    """PostgreSQL ended this transaction so that another could finish. Trying again will do."""
    return getattr(error.__cause__, "sqlstate", None) == "40P01"
