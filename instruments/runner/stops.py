"""The ways in which a run ends early."""

from estimation.messages import Message


class _Stop(Exception):
    @property
    def reason(self) -> Message:
        """Its text, with a code where it was raised with one."""
        return self.args[0] if self.args and isinstance(self.args[0], Message) else Message(str(self))


class SafetyStop(_Stop):
    """The battery left its limits."""


class BenchFault(_Stop):
    """The bench, its wiring or its surroundings failed. This says nothing about the battery."""


class LinkFault(BenchFault):
    """A reply was missing or garbled. Asking again over a new connection may work."""


class OutputStaysOn(BenchFault):
    """Current flows although the cycler reports its output off."""


class Interrupted(Exception):
    """The run was asked to stop."""
