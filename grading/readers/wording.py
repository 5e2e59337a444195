"""What the readers say about a file."""

from estimation.messages import Wording


class ReadWarning(Wording):
    """What was lost, assumed or left in doubt. Whoever relies on the result should see it."""

    AMBIGUOUS_DATE = (
        "The file's date was taken as {taken}, but may be {others}: state the date of the test, or give "
        "dates=day-first or dates=month-first in a column map."
    )
    CLOCK_NOT_SET = "The file is dated in the future or before 1995, so the date of the test is not known."
