"""A battery's SOH as a screening model estimated it."""

import json
import math
from functools import lru_cache
from typing import Any

from django.db.models import QuerySet
from django.utils.crypto import salted_hmac

from estimation.messages import Message
from estimation.plain import plain
from estimation.screening.model import Model
from grading import storage
from grading.evidence.dating import dated
from grading.evidence.estimate import Estimate
from grading.evidence.wording import NoEstimate
from grading.models import Battery, Measurement
from grading.models.screening import ScreeningModel
from grading.services.pulse_tests import PulseTest, as_arrays, pulse_tests_of

# Resistance changes by about 2 % a kelvin, which a model would take for wear.
TEMPERATURE_MARGIN_C = 3.0
# Taken for a model whose own tests logged none.
_ROOM_C = (20.0, 28.0)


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


def _unusable(test: PulseTest, model: ScreeningModel) -> Message | None:
    if test.flaw:
        return NoEstimate.FLAWED(flaw=test.flaw)
    if test.temperature_c is None:
        return NoEstimate.NO_TEMPERATURE()
    low, high = model.temperatures_c or _ROOM_C
    if not low - TEMPERATURE_MARGIN_C <= test.temperature_c <= high + TEMPERATURE_MARGIN_C:
        return NoEstimate.OTHER_TEMPERATURE(temperature_c=test.temperature_c, low=low, high=high)
    return None


def estimate_of(battery: Battery) -> Estimate | None:
    """What the model activated last makes of the newest pulse test. Nothing, once capacity has been measured."""
    models = battery.type.screening_models.exclude(activated_at=None).order_by("-activated_at", "-id")
    if not models.exists() or capacity_tests().filter(battery=battery).exists():
        return None
    test = next(pulse_tests_of(battery), None)
    if test is None or not (model := models.filter(simulated=test.measurement.simulated).first()):
        return None
    why, when = _unusable(test, model), dated(test.measurement)
    found = None if why else _loaded(model.sha256).predict(as_arrays([test], [math.nan]))[0]
    if found and found.declined:
        why = NoEstimate.DECLINED(cause=found.declined)
    drawn = not why and _drawn_for_check(battery, model)
    if not why and model.state != ScreeningModel.State.ACTIVE:
        why = NoEstimate.SUSPENDED(reason=model.suspension_reason)
    return Estimate(
        soh_percent=found.soh_percent if found else None,
        low=found.low if found else None,
        high=found.high if found else None,
        needs_capacity_test=why or (NoEstimate.DRAWN() if drawn else None),
        model=str(model),
        model_id=model.pk,
        model_sha256=model.sha256,
        mape_percent=model.accuracy["mape_percent"],
        coverage_percent=model.accuracy["coverage_percent"],
        training_cells=model.training_cells,
        measurement=test.measurement.pk,
        samples_sha256=test.measurement.samples_sha256,
        taken_at=when.at.isoformat(),
        dated_by=when.by,
        source=test.measurement.source,
        simulated=model.simulated,
        drawn_for_check=drawn,
    )


def estimate_inputs(battery: Battery) -> dict[str, Any] | None:
    return plain(estimate_of(battery))
