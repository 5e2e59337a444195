"""The four grades, best first."""

RECYCLE = "recycle"
REUSE_GRADES = ("A", "B", "C")
GRADES = (*REUSE_GRADES, RECYCLE)


def rank(grade: str) -> int:
    """0 for the best grade; higher is worse."""
    return GRADES.index(grade)
