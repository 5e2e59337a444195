"""A battery's SOH as a screening model estimated it."""

import json
import math
from functools import lru_cache
from typing import Any

from django.db.models import QuerySet
from django.utils.crypto import salted_hmac

from estimation.screening.model import Estimate, Model
from grading import storage
from grading.models import Battery, Measurement
from grading.models.screening import ScreeningModel
from grading.services.pulse_tests import PulseTest, as_arrays, pulse_tests_of

# Resistance changes by about 2 % a kelvin, which a model would take for wear.
TEMPERATURE_MARGIN_C = 3.0


@lru_cache(maxsize=8)
def _loaded(sha256: str) -> Model:
    return Model.from_document(json.loads(storage.load(sha256)))


def capacity_tests() -> QuerySet[Measurement]:
    return Measurement.objects.filter(purpose=Measurement.Purpose.CAPACITY, voided_at=None)


def _drawn_for_check(battery: Battery, model: ScreeningModel) -> bool:
    """Nobody can foresee the draw. Once made it stands, through a second screening or a change of key or share."""
    if drawn := list(battery.screenings.exclude(soh_percent=None).values_list("drawn_for_check", flat=True)):
        return any(drawn)
    digest = salted_hmac("screening check", battery.serial, algorithm="sha256").digest()
    return 100 * int.from_bytes(digest[:8]) / 2**64 < model.check_share_percent


def _estimate(test: PulseTest, model: ScreeningModel) -> Estimate:
    if test.flaw:
        return Estimate(declined=f"Its pulse test cannot be used: {test.flaw}.")
    if test.temperature_c is not None and model.temperatures_c:
        low, high = model.temperatures_c
        if not low - TEMPERATURE_MARGIN_C <= test.temperature_c <= high + TEMPERATURE_MARGIN_C:
            return Estimate(
                declined=f"It was screened at {test.temperature_c:.0f} °C, and the model learnt at "
                f"{low:.0f} to {high:.0f} °C."
            )
    return _loaded(model.sha256).predict(as_arrays([test], [math.nan]))[0]


def estimate_inputs(battery: Battery) -> dict[str, Any] | None:
    """What the model activated last makes of the newest pulse test. Nothing, once capacity has been measured."""
    models = battery.type.screening_models.exclude(activated_at=None).order_by("-activated_at", "-id")
    if not models.exists() or capacity_tests().filter(battery=battery).exists():
        return None
    test = next(pulse_tests_of(battery), None)
    if test is None or not (model := models.filter(simulated=test.measurement.simulated).first()):
        return None
    estimate = _estimate(test, model)
    drawn = not estimate.declined and _drawn_for_check(battery, model)
    why = None
    if estimate.declined:
        why = f"The screening model gives no estimate. {estimate.declined}"
    elif model.state != ScreeningModel.State.ACTIVE:
        why = f"The screening model is suspended: {model.suspension_reason}"
    elif drawn:
        why = "It was drawn at random for a full test, as a check on the screening model."
    return {
        "soh_percent": estimate.soh_percent,
        "low": estimate.low,
        "high": estimate.high,
        "model": str(model),
        "model_id": model.pk,
        "model_sha256": model.sha256,
        "mape_percent": model.accuracy["mape_percent"],
        "coverage_percent": model.accuracy["coverage_percent"],
        "training_cells": model.training_cells,
        "measurement": test.measurement.pk,
        "samples_sha256": test.measurement.samples_sha256,
        "source": test.measurement.source,
        "simulated": model.simulated,
        "drawn_for_check": drawn,
        "needs_capacity_test": why,
    }
