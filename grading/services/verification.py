"""Verifying a screening model against measured SOH, before its estimates may give a final grade.

A set-up is a lot, station and fixture. Its first `REFERENCE_CELLS` measured batteries give the model's correction.
A session is one day in a set-up, in one band of temperature and with one meter. Its first `DAY_CHECKS` measured
batteries test that correction for a shift. `estimation.screening.references` has the statistics.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any, Self

import numpy as np
from django.db.models import QuerySet
from django.utils import timezone

from estimation.screening.model import Estimate
from estimation.screening.references import Correction, has_shifted
from estimation.series import FloatArray
from grading.evidence.dating import dated
from grading.models import Battery, Measurement, Reading
from grading.models.evidence import Source
from grading.models.screening import Screening, ScreeningModel

REFERENCE_CELLS, DAY_CHECKS = 10, 5
# Resistance changes by about 2 % a kelvin.
_BAND_K = 3


@dataclass(frozen=True)
class Verification:
    """How far a model is verified. It needs no correction in a set-up that it was trained on."""

    complete: bool
    correction: Correction | None = None
    # The measured batteries that its day still needs. Until it has them, the correction is tentative.
    checks_wanted: int = 0
    shifted: bool = False


@dataclass(frozen=True)
class Acir:
    ohm: float = np.nan
    meter: str = "no AC-IR"

    @classmethod
    def read_by(cls, ohm: float, instruments: Iterable[Mapping[str, Any]]) -> Self:
        used = next((one for one in instruments if one.get("role") == "meter"), {})
        return cls(ohm, f"meter {used.get('serial') or used.get('model') or 'not named'}")

    @classmethod
    def of(cls, reading: Reading | None) -> Self:
        return cls.read_by(reading.value, reading.instruments) if reading else cls()


def setup_name(battery: Battery, instruments: Iterable[Mapping[str, Any]], at: datetime, source: str) -> str:
    """Batteries with no lot are grouped by month."""
    cycler = next((used for used in instruments if used.get("role") == "cycler"), {})
    lot = f"lot no. {battery.lot_id}" if battery.lot_id else f"no lot, {at:%Y-%m}"
    station = f"station no. {cycler['station']}" if cycler.get("station") else "no station named"
    station = "the customer's station" if source == Source.CUSTOMER else station
    return f"{lot}; {station}; fixture {cycler.get('fixture') or 'not named'}"


def setup_of(measurement: Measurement) -> str:
    return setup_name(measurement.battery, measurement.instruments, measurement.taken_at, measurement.source)


def day_of(measurement: Measurement) -> date:
    return timezone.localdate(dated(measurement).at)


def conditions_name(temperature_c: float | None, acir: Acir | None) -> str:
    """`acir` is given for a model that uses it."""
    low = None if temperature_c is None else _BAND_K * int(temperature_c // _BAND_K)
    band = "no temperature" if low is None else f"{low} to {low + _BAND_K} °C"
    return f"{band}, {acir.meter}" if acir else band


def session_name(setup: str, day: date, conditions: str) -> str:
    return f"{setup}; {day}; {conditions}"


def checks_of(model: ScreeningModel) -> QuerySet[Screening]:
    """Its estimates that a capacity test followed, oldest first."""
    return model.screenings.exclude(measured_soh_percent=None).exclude(soh_percent=None).order_by("measured_at", "id")


def _uncorrected(screenings: Sequence[Screening]) -> tuple[list[Estimate], FloatArray]:
    """The uncorrected estimates, with each battery's measured SOH. A reference was stored uncorrected."""
    estimates = [
        Estimate(one.soh_percent, high=one.high)
        if one.uncorrected_percent is None
        else Estimate(one.uncorrected_percent, high=one.uncorrected_high)
        for one in screenings
    ]
    return estimates, np.array([one.measured_soh_percent for one in screenings])


def _correction(references: Sequence[Screening]) -> Correction:
    return Correction.fit(*_uncorrected(references), np.arange(len(references)))


def verification_of(model: ScreeningModel, setup: str) -> Verification:
    if setup in model.training_setups:
        return Verification(True)
    # The first ones alone, so that no later battery moves an estimate that is final.
    references = list(checks_of(model).filter(setup=setup, reference=True)[:REFERENCE_CELLS])
    return Verification(True, _correction(references)) if len(references) >= REFERENCE_CELLS else Verification(False)


@dataclass(frozen=True)
class DayVerification:
    """A set-up's verification on one day, in whatever conditions. Once made, it needs no database."""

    setup: str
    # None for an estimate that was made before each day had its checks.
    day: date | None
    of_setup: Verification
    measured: Sequence[Screening] = ()
    training_setups: Collection[str] = ()

    @classmethod
    def of(cls, model: ScreeningModel, setup: str, day: date | None) -> Self:
        # An estimate with no set-up was made before models were verified, and stands as it was.
        verification = verification_of(model, setup) if setup else Verification(True)
        if not (setup and day):
            return cls(setup, None, verification)
        return cls(
            setup, day, verification, list(checks_of(model).filter(setup=setup, tested_on=day)), model.training_setups
        )

    def under(self, conditions: str) -> Verification:
        """The day's first batteries check the set-up's correction. If it has shifted, the day needs its own."""
        verification = self.of_setup
        if (
            not (verification.complete and self.day)
            or session_name(self.setup, self.day, conditions) in self.training_setups
        ):
            return verification
        first = [one for one in self.measured if one.conditions == conditions][:REFERENCE_CELLS]
        if len(first) < DAY_CHECKS:
            return replace(verification, checks_wanted=DAY_CHECKS - len(first))
        if not has_shifted(*_uncorrected(first[:DAY_CHECKS]), verification.correction):
            return verification
        return Verification(True, _correction(first), REFERENCE_CELLS - len(first), shifted=True)
