"""What the queue needs from a cycler that runs its own schedule."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from instruments.models import Channel, Instrument, Job
from instruments.procedures.plan import Plan


class ScheduledCycler(ABC):
    """One unit with all its channels. `Channel.cycler_channel` is a channel's name in the unit's own software."""

    # Whether the station starts and stops its tests. If not, the operator does, and a job runs from its scan on.
    controlled: ClassVar[bool]

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument

    @abstractmethod
    def check_address(self) -> None:
        """Raise an InputError if the instrument's `resource` cannot be right. Nothing is contacted."""

    @abstractmethod
    def shortfalls(self, channel: Channel, plan: Plan) -> Iterator[str]:
        """Why it cannot run the plan. The queue has checked the channel's ratings and a string's protection."""

    @abstractmethod
    def test_connection(self) -> tuple[str, str]:
        """Its identity and what else was found, or a BenchFault. Nothing is switched."""

    @abstractmethod
    def run(self, job: Job) -> None:
        """Take a running job to its end, in a thread of the station.

        It is called again for the same job after a restart or a second message, and must then start nothing twice.
        """

    @abstractmethod
    def switch_off(self, channel: Channel) -> bool:
        """Whether the cycler confirmed that the channel is off."""
