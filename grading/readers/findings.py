"""The warnings and holds that a reader collects."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from estimation.messages import Message
from grading.listing import abridged_names
from grading.readers.wording import ReadNote

_MOST_LISTED = 20


@dataclass
class Findings:
    """What a reader found. A warning reports a repair; a hold is an open question that could change a grade."""

    warnings: list[Message] = field(default_factory=list)
    holds: list[Message] = field(default_factory=list)


def ignored_note(labels: Sequence[str]) -> list[Message]:
    """The note that names the columns which were not used, if there are any."""
    listed = abridged_names([label[:40] for label in labels], _MOST_LISTED)
    return [ReadNote.IGNORED_COLUMNS(labels=listed)] if labels else []
