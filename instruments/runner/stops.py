"""The ways in which a run ends early."""


class SafetyStop(Exception):
    """The battery left its limits."""


class BenchFault(Exception):
    """The bench, its wiring or its surroundings failed. This says nothing about the battery."""


class LinkFault(BenchFault):
    """A reply was missing or garbled. Asking again over a new connection may work."""


class OutputStaysOn(BenchFault):
    """Current flows although the cycler reports its output off."""


class Interrupted(Exception):
    """The run was asked to stop."""
