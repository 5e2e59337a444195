import re

from estimation.errors import InputError

# Too many connections, and the ends of `lock_timeout` and `statement_timeout`.
_POSTGRES_BUSY = ("53300", "55P03", "57014")
RETRY_AFTER_S = 5


class Conflict(InputError):
    """The request is well formed, but the present state of a record forbids it."""


def require_reason(reason: str, why: str) -> None:
    """Refuses a blank reason. `why` completes the sentence "Say why ..."."""
    if not reason.strip():
        raise InputError(f"Say why {why}.")


def is_deadlock(error: Exception) -> bool:
    """PostgreSQL ended this transaction so that another could finish. Trying again will do."""
    return getattr(error.__cause__, "sqlstate", None) == "40P01"


def lost_a_race(error: Exception) -> bool:
    """On PostgreSQL, to a deadlock or to a writer that took a unique value first. SQLite's writers take turns."""
    return is_deadlock(error) or getattr(error.__cause__, "sqlstate", None) == "23505"


def is_busy(error: BaseException | None) -> bool:
    """The database is up, but had no turn or connection to give in time. Django may have wrapped its error."""
    while error is not None:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return True
        if getattr(error, "sqlstate", None) in _POSTGRES_BUSY:
            return True
        # A refused connection comes with no state.
        if type(error).__module__ == "psycopg" and re.search("too many (clients|connections)|slots", str(error)):
            return True
        error = error.__cause__ or error.__context__
    return False
