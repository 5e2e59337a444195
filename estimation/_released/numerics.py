"""Released forms of the numerics that nothing here uses any more."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from estimation import signals
from estimation.budgets import Budget, CurrentAccuracy
from estimation.capacity_budget import budgeted_test
from estimation.cc_discharges import Discharge
from estimation.spec import CellSpec

EMPTY_WITHIN_V = {True: 0.06, False: 0.32}
REPEATS_WITHIN = 0.06
LOSS_PER_C = 0.3
FASTER_PERCENT = 1.0
UNSEEN_START_PERCENT = 0.5
FLAT_START_PERCENT = 2.0
RELAXES_DEFAULT_V = 0.03
MODEL_DOUBT = 0.15
HIDDEN_V_PER_C = 0.008


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return tuple(signals.runs(mask).T)


def budget_rows(budget: Budget) -> list[dict[str, Any]]:
    return [asdict(term) for term in budget.terms()]


def capacity_budget(
    discharge: Discharge, spec: CellSpec, accuracy_percent: float | None = None, others: Sequence[Discharge] = ()
) -> Budget:
    return budgeted_test(discharge, spec, CurrentAccuracy(accuracy_percent), others).budget
