"""A screening model proves itself for each lot, station and fixture, on the first batteries that it meets there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from django.db.models import QuerySet

from estimation.screening.model import Estimate
from estimation.screening.references import Correction
from grading.models import Battery, Measurement
from grading.models.evidence import Source
from grading.models.screening import Screening, ScreeningModel

REFERENCE_CELLS = 10


@dataclass(frozen=True)
class Proof:
    """A model needs no correction in a set-up that it learnt from."""

    complete: bool
    correction: Correction | None = None


def setup_name(battery: Battery, instruments: Iterable[Mapping[str, Any]], at: datetime, source: str) -> str:
    """Batteries with no lot are grouped by month."""
    cycler = next((used for used in instruments if used.get("role") == "cycler"), {})
    lot = f"lot no. {battery.lot_id}" if battery.lot_id else f"no lot, {at:%Y-%m}"
    station = f"station no. {cycler['station']}" if cycler.get("station") else "no station named"
    station = "the customer's station" if source == Source.CUSTOMER else station
    return f"{lot}; {station}; fixture {cycler.get('fixture') or 'not named'}"


def setup_of(measurement: Measurement) -> str:
    return setup_name(measurement.battery, measurement.instruments, measurement.taken_at, measurement.source)


def references_of(model: ScreeningModel, setup: str) -> QuerySet[Screening]:
    """The first ones alone, so that no later battery moves an estimate that is final."""
    chosen = model.screenings.filter(setup=setup, reference=True)
    return (
        chosen.exclude(soh_percent=None)
        .exclude(measured_soh_percent=None)
        .order_by("measured_at", "id")[:REFERENCE_CELLS]
    )


def proof_of(model: ScreeningModel, setup: str) -> Proof:
    if setup in model.training_setups:
        return Proof(True)
    references = list(references_of(model, setup))
    if len(references) < REFERENCE_CELLS:
        return Proof(False)
    estimates = [Estimate(one.soh_percent, one.low, one.high) for one in references]
    measured_percent = np.array([one.measured_soh_percent for one in references])
    return Proof(True, Correction.fit(estimates, measured_percent, np.arange(len(references))))
