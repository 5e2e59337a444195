"""A battery's SOH as a screening model estimated it."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
from django.db.models import QuerySet
from django.utils.crypto import salted_hmac

from estimation.messages import Message
from estimation.screening import model as numerics
from estimation.screening.curve_model import CurveModel
from estimation.screening.documents import model_from_document
from estimation.screening.sweeps import CurveTest
from grading import storage
from grading.evidence.dating import dated
from grading.evidence.estimate import Estimate
from grading.evidence.ladder_wording import ModelVerification
from grading.evidence.wording import NoEstimate
from grading.models import Battery, Measurement
from grading.models.screening import ScreeningModel
from grading.services.pulse_tests import acir_near, pulse_response
from grading.services.responses import Response, curve_response
from grading.services.verification import (
    REFERENCE_CELLS,
    Acir,
    DayVerification,
    Verification,
    conditions_name,
    day_of,
    setup_of,
)
from grading.transactions import slow

Kind = ScreeningModel.Kind
# Resistance changes by about 2 % a kelvin, which a model would take for wear.
TEMPERATURE_MARGIN_C = 3.0
# Taken for a model whose own tests logged none.
_ROOM_C = (20.0, 28.0)


@lru_cache(maxsize=8)
@slow
def _loaded(sha256: str) -> numerics.Model | CurveModel:
    return model_from_document(json.loads(storage.load(sha256)))


def capacity_tests() -> QuerySet[Measurement]:
    return Measurement.objects.filter(purpose=Measurement.Purpose.CAPACITY, voided_at=None)


def has_capacity_test(battery: Battery) -> bool:
    return battery.may_have("measurements") and capacity_tests().filter(battery=battery).exists()


def _drawn_for_check(battery: Battery, model: ScreeningModel) -> bool:
    """A random draw, by a keyed hash of the serial. An earlier screening's draw is kept."""
    if drawn := list(battery.screenings.exclude(soh_percent=None).values_list("drawn_for_check", flat=True)):
        return any(drawn)
    digest = salted_hmac("screening check", battery.serial, algorithm="sha256").digest()
    return 100 * int.from_bytes(digest[:8]) / 2**64 < model.check_share_percent


def _unusable(test: Response, model: ScreeningModel) -> Message | None:
    if test.flaw:
        return NoEstimate.FLAWED(flaw=test.flaw)
    if test.temperature_c is None:
        return NoEstimate.NO_TEMPERATURE()
    low, high = model.temperatures_c or _ROOM_C
    if not low - TEMPERATURE_MARGIN_C <= test.temperature_c <= high + TEMPERATURE_MARGIN_C:
        return NoEstimate.OTHER_TEMPERATURE(temperature_c=test.temperature_c, low=low, high=high)
    return None


@dataclass(frozen=True)
class Screened:
    """What a model made of one test."""

    conditions: str
    verification: Verification
    # Both are None where it declined.
    uncorrected: numerics.Estimate | None
    estimate: numerics.Estimate | None
    why_measure: Message | None
    # Nothing but its day's checks keeps it from being final.
    awaits_only_checks: bool = False


@dataclass(frozen=True)
class Screener:
    """A model as it stands for one battery in one set-up on one day. Once made, it estimates without the database."""

    model: ScreeningModel
    trained: numerics.Model | CurveModel
    rated_ah: float
    verification: DayVerification
    drawn: bool

    @classmethod
    def of(cls, model: ScreeningModel, battery: Battery, setup: str, day: date | None) -> "Screener":
        verification, rated_ah = DayVerification.of(model, setup, day), battery.type.rated_capacity_ah
        return cls(model, _loaded(model.sha256), rated_ah, verification, _drawn_for_check(battery, model))

    def screen(self, test: Response, acir: Acir) -> Screened:
        conditions = conditions_name(test.temperature_c, acir if self.trained.uses_acir else None)
        verification, found = (
            self.verification.under(conditions),
            _unusable(test, self.model) or self._predict(test, acir.ohm),
        )
        if isinstance(found, Message):
            return Screened(conditions, verification, None, None, found)
        corrected, why = (
            verification.correction.apply(found) if verification.correction else found,
            self._why_measure(verification),
        )
        if why or not verification.checks_wanted:
            return Screened(conditions, verification, found, corrected, why)
        wording = ModelVerification.SHIFTED if verification.shifted else ModelVerification.CHECKS_AWAITED
        why = wording(day=str(self.verification.day), conditions=conditions, count=REFERENCE_CELLS)
        return Screened(conditions, verification, found, corrected, why, awaits_only_checks=True)

    def _predict(self, test: Response, acir_ohm: float) -> numerics.Estimate | Message:
        if isinstance(self.trained, CurveModel):
            # The model tries the last sweep first, and the ladder meets the first one first.
            found = self.trained.predict([CurveTest("", "", test.sweeps[::-1], self.rated_ah, acir_ohm)])[0]
        else:
            row = ("", test.voltages_v, self.rated_ah, acir_ohm, np.nan)
            found = self.trained.predict(numerics.PulseTests(*(np.array([value]) for value in row)))[0]
        return NoEstimate.DECLINED(cause=found.declined) if found.declined else found

    def _why_measure(self, verification: Verification) -> Message | None:
        """Why the battery needs a measured test whatever its estimate, if it does."""
        if self.model.state != ScreeningModel.State.ACTIVE:
            return NoEstimate.SUSPENDED(reason=self.model.suspension_reason)
        if not verification.complete:
            return ModelVerification.AWAITED(count=REFERENCE_CELLS)
        return NoEstimate.DRAWN() if self.drawn else None


def _estimate(model: ScreeningModel, measurement: Measurement, test: Response) -> Estimate:
    battery, when = measurement.battery, dated(measurement)
    # One that was made before a kind of verification was asked for stands without it.
    kept = battery.screenings.filter(model=model, measurement=measurement).first()
    setup = "" if kept and not kept.setup else setup_of(measurement)
    screener = Screener.of(model, battery, setup, None if kept and not kept.tested_on else day_of(measurement))
    screened = screener.screen(test, acir_near(measurement))
    found, uncorrected, verification = screened.estimate, screened.uncorrected, screened.verification
    return Estimate(
        soh_percent=found.soh_percent if found else None,
        low=found.low if found else None,
        high=found.high if found else None,
        needs_capacity_test=screened.why_measure,
        model=str(model),
        model_id=model.pk,
        model_sha256=model.sha256,
        mape_percent=model.accuracy["mape_percent"],
        coverage_percent=model.accuracy["coverage_percent"],
        training_cells=model.training_cells,
        measurement=measurement.pk,
        samples_sha256=measurement.samples_sha256,
        taken_at=when.at.isoformat(),
        dated_by=when.by,
        source=measurement.source,
        simulated=model.simulated,
        drawn_for_check=bool(found) and screener.drawn,
        rung=2 if model.kind == Kind.CURVES else 1,
        setup=setup,
        awaits_references=not verification.complete,
        reference_cells=verification.correction.cells if verification.correction else 0,
        day=str(screener.verification.day or ""),
        conditions=screened.conditions,
        awaits_checks=bool(found and not found.declined and verification.checks_wanted),
        uncorrected_percent=uncorrected.soh_percent if uncorrected else None,
        uncorrected_high=uncorrected.high if uncorrected else None,
    )


def estimates_from(battery: Battery, logs: Collection[Measurement]) -> list[Estimate]:
    """For each kind, what the model activated last makes of the first of these logs that holds its test."""
    activated = list(battery.type.screening_models.exclude(activated_at=None).order_by("-activated_at", "-id"))
    found = []
    for kind, read in ((Kind.PULSES, pulse_response), (Kind.CURVES, curve_response)):
        models = [model for model in activated if model.kind == kind]
        log, test = next(((log, test) for log in (logs if models else ()) if (test := read(log))), (None, None))
        if log and test and (model := next((one for one in models if one.simulated == log.simulated), None)):
            found.append(_estimate(model, log, test))
    return found


def short_test_estimates(battery: Battery) -> list[Estimate]:
    stored = battery.measurements.filter(purpose=Measurement.Purpose.CHARACTERISATION, voided_at=None)
    return estimates_from(battery, list(stored.order_by("-taken_at", "-id")))


def estimate_of(battery: Battery) -> Estimate | None:
    """From the newest short test, by its highest rung that gives one. Nothing, once capacity is measured."""
    if (
        not battery.may_have("measurements")
        or not battery.type.screening_models.exclude(activated_at=None).exists()
        or has_capacity_test(battery)
    ):
        return None
    found = short_test_estimates(battery)
    return max(found, key=lambda one: (one.taken_at, one.soh_percent is not None, one.rung), default=None)
