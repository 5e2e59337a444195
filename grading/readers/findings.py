from dataclasses import dataclass, field

from estimation.messages import Message


@dataclass
class Findings:
    """What reading turned up. A warning reports a repair; a hold is a doubt that could change a grade."""

    warnings: list[Message] = field(default_factory=list)
    holds: list[Message] = field(default_factory=list)
