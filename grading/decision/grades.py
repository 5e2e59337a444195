"""The four grades, best first."""

from collections.abc import Iterable

RECYCLE = "recycle"
REUSE_GRADES = ("A", "B", "C")
GRADES = (*REUSE_GRADES, RECYCLE)


def rank(grade: str) -> int:
    """0 for the best grade; higher is worse."""
    return GRADES.index(grade)


def worst(grades: Iterable[str]) -> str:
    return max(grades, key=rank)
