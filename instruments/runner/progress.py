"""How far a test has come, for the bench board."""

from dataclasses import asdict
from typing import Any

from instruments.procedures.plan import Plan
from instruments.runner.journal import Sample


class Progress:
    def __init__(self, plan: Plan, step: int = 0) -> None:
        self.plan, self.step = plan, step
        self.latest: Sample | None = None
        self._elapsed_s = 0.0

    @property
    def progress_percent(self) -> float:
        step = self.step
        done_s = self.plan.starts_s[step] + min(self._elapsed_s, self.plan.actions[step].expected_s)
        return 100 * done_s / self.plan.expected_s

    @property
    def position(self) -> str:
        return position_in(self.plan, self.step)

    def latest_values(self) -> dict[str, Any]:
        values = asdict(self.latest) | {"step": self.plan.actions[self.step].label} if self.latest else {}
        return {name: value for name, value in values.items() if name != "cells_v" or value}


def position_in(plan: Plan, step: int) -> str:
    return f"step {step + 1} of {len(plan.actions)} ({plan.actions[step].label})"
