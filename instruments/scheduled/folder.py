"""Any cycler, through the folder that it exports to. The operator starts and stops it, and its file ends the job."""

from collections.abc import Iterator

from django.utils import timezone

from instruments.models import Channel, Job
from instruments.procedures.plan import Plan
from instruments.runner.stops import BenchFault
from instruments.scheduled.base import ScheduledCycler
from instruments.scheduled.wording import FolderNote

# An operator must be able to type them into the cycler's software.
MOST_STEPS = 60


def discharges_in(plan: Plan) -> int:
    """How many full discharges the export of a finished test holds, up to the last that is assessed."""
    full = [action for action in plan.actions if action.empties]
    return max((count for count, action in enumerate(full, start=1) if action.assessed), default=0)


class WatchedFolder(ScheduledCycler):
    controlled = False

    def check_address(self) -> None:
        """The address only tells people which folder it is."""

    def shortfalls(self, channel: Channel, plan: Plan) -> Iterator[str]:
        others = any(action.shelves or action.read not in ("", "acir") for action in plan.actions)
        if others or not discharges_in(plan):
            yield FolderNote.ONLY_CAPACITY()
        if len(plan.actions) > MOST_STEPS:
            yield FolderNote.TOO_MANY_STEPS(steps=len(plan.actions), most=MOST_STEPS)

    def test_connection(self) -> tuple[str, str]:
        if self.instrument.answered_at is None:
            raise BenchFault(FolderNote.NEVER_HEARD(cycler=self.instrument.name))
        return "a watched folder", FolderNote.LAST_HEARD(at=timezone.localtime(self.instrument.answered_at))

    def run(self, job: Job) -> None:
        """There is nothing to follow until the export arrives."""

    def switch_off(self, channel: Channel) -> bool:
        return False
