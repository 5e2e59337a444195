from dataclasses import dataclass, field


@dataclass
class Findings:
    """What reading turned up. A warning reports a repair; a hold is a doubt that could change a grade."""

    warnings: list[str] = field(default_factory=list)
    holds: list[str] = field(default_factory=list)
