"""What a log's DataFrame remembers of its file: the reader's findings, the test's date and the simulated mark.

pandas keeps `attrs` when columns are selected, but drops them when frames are concatenated or merged. Columns survive
those, so all that bears on a grade is kept in both.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from grading.deferred import pd
from grading.readers.wording import ReadHold

# These are found by the start of their names, as a merge adds a suffix to a column that both frames have.
MARK_COLUMNS = ("log_held", "log_simulated", "log_started_at")
_UNMARKED: dict[str, Any] = {"warnings": [], "holds": [], "possible_starts": [], "simulated": False}


def marked(samples: pd.DataFrame, **marks: Any) -> pd.DataFrame:
    """A copy with the marks, which are plain data, in its `attrs`, and with a column for each that applies."""
    marks = _UNMARKED | marks
    columns = {
        "log_held": bool(marks["holds"]),
        "log_simulated": marks["simulated"],
        "log_started_at": marks["possible_starts"] and pd.Timestamp(marks["possible_starts"][0]),
    }
    frame = samples.assign(**{name: value for name, value in columns.items() if value})
    frame.attrs["cellgrade"] = marks
    return frame


def marks_of(frame: pd.DataFrame) -> Mapping[str, Any]:
    """Rows of several logs are held or simulated if any of them is, and take the earliest date."""
    marks = _UNMARKED | frame.attrs.get("cellgrade", {})
    if not marks["holds"] and frame.filter(like="log_held").any(axis=None):
        marks["holds"] = [ReadHold.HELD_WHEN_READ().as_json()]
    marks["simulated"] |= bool(frame.filter(like="log_simulated").any(axis=None))
    stated = [start for _, starts in frame.filter(like="log_started_at").items() for start in starts.unique()]
    if not marks["possible_starts"] and pd.notna(earliest := pd.to_datetime(stated, errors="coerce", utc=True).min()):
        marks["possible_starts"] = [earliest.isoformat()]
    return marks
