"""A battery's cell model: fitting it to the stored measurements, and asking it about loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from django.db import transaction

from estimation.cell.files import from_json, to_json
from estimation.cell.fitting import fit_model
from estimation.cell.model import CellModel
from estimation.cell.packs import Pack, compose, impedance_1khz_ohm
from estimation.cell.resistances import compare_with_meter, ratings
from estimation.cell.runtime import runtime
from estimation.cell.tables import REFERENCE_C
from estimation.errors import InputError
from estimation.plain import plain
from grading import storage
from grading.errors import Conflict
from grading.evidence.capacity import CAMPAIGN
from grading.models import Battery, Measurement, Operation, Reading
from grading.models.cell_models import FittedModel
from grading.roles import Actor, Role, name_of, require
from grading.services import audit, operations
from grading.services.batteries import lock

_NOTHING_TO_FIT = "It has no capacity test or characterisation to fit a model to."


@dataclass(frozen=True)
class ModelStatus:
    """`fitted` and `model` are None together, and `note` then says why. Otherwise it may advise a new fit."""

    fitted: FittedModel | None
    model: CellModel | None
    note: str | None
    can_fit: bool


def measurements_to_fit(battery: Battery) -> list[Measurement]:
    """Those of its latest campaign: older ones describe a younger battery."""
    tests = battery.measurements.filter(voided_at=None).exclude(purpose=Measurement.Purpose.RECORD)
    newest = tests.order_by("taken_at").last()
    return list(tests.filter(taken_at__gte=newest.taken_at - CAMPAIGN).order_by("taken_at", "id")) if newest else []


def load_model(fitted: FittedModel) -> CellModel:
    return from_json(storage.load(fitted.sha256), str(fitted))


def start_fit(*, battery: Battery, pairs: int = 2, diffusion: bool = True, actor: Actor) -> Operation:
    require(actor, Role.OPERATOR)
    if not measurements_to_fit(battery):
        raise Conflict(f"{battery.serial}: {_NOTHING_TO_FIT}")
    return operations.start("fit_model", actor=actor, battery_id=battery.pk, pairs=pairs, diffusion=diffusion)


@operations.handles("fit_model")
def _fit_in_background(operation: Operation, battery_id: int, **options: Any) -> dict[str, Any]:
    fitted = fit_battery(battery=Battery.objects.get(pk=battery_id), **options, actor=operation.requested_by)
    return {"battery": fitted.battery.serial, "model": fitted.pk}


def fit_battery(*, battery: Battery, pairs: int = 2, diffusion: bool = True, actor: Actor) -> FittedModel:
    """Takes seconds. A fit that only repeats the latest is not stored again."""
    require(actor, Role.OPERATOR)
    if not (tests := measurements_to_fit(battery)):
        raise InputError(f"{battery.serial}: {_NOTHING_TO_FIT}")
    logs = [storage.load_series(test.samples_sha256, test.name) for test in tests]
    model = fit_model(logs, battery.type.spec(), pairs, diffusion=diffusion)
    simulated = any(test.simulated for test in tests)
    model.fit.update(serial=battery.serial, simulated=simulated, samples_sha256=[test.samples_sha256 for test in tests])
    sha256 = storage.store(to_json(model).encode())
    with transaction.atomic():
        lock(battery)
        latest = battery.fitted_models.first()
        if latest and latest.sha256 == sha256 and set(latest.measurements.all()) == set(tests):
            return latest
        fitted = FittedModel.objects.create(
            battery=battery,
            sha256=sha256,
            capacity_ah=model.capacity_ah,
            simulated=simulated,
            fitted_by=name_of(actor),
            **{key: model.fit[key] for key in ("method", "rms_v")},
            warnings=[*(hold for test in tests for hold in test.holds), *model.fit["warnings"]],
        )
        fitted.measurements.set(tests)
        audit.record("model.fitted", f"{fitted.method} model fitted", actor=actor, battery=battery, model=fitted.pk)
    return fitted


def model_status(battery: Battery) -> ModelStatus:
    """Its latest model, unless what that was fitted to no longer describes the battery."""
    fitted, tests = battery.fitted_models.first(), set(measurements_to_fit(battery))
    if fitted is None:
        return ModelStatus(None, None, "No model has been fitted yet." if tests else _NOTHING_TO_FIT, bool(tests))
    used = set(fitted.measurements.all())
    if not used <= tests:
        why = "voided" if any(test.voided_at for test in used) else "replaced by later tests"
        return ModelStatus(None, None, f"A measurement behind its model was {why}: fit it again.", bool(tests))
    model = load_model(fitted)
    if model.spec != battery.type.spec():
        return ModelStatus(None, None, "Its type's rating or voltages have changed since the fit: fit it again.", True)
    return ModelStatus(fitted, model, None if used == tests else "It has measurements newer than its model.", True)


def current_model(battery: Battery) -> tuple[FittedModel, CellModel]:
    status = model_status(battery)
    if status.fitted is None or status.model is None:
        raise Conflict(f"{battery.serial} has no model. {status.note}")
    return status.fitted, status.model


def battery_runtime(battery: Battery, **load: Any) -> dict[str, Any]:
    """Takes the keywords of `estimation.cell.runtime.runtime`."""
    fitted, model = current_model(battery)
    return plain(runtime(model, **load)) | {"model": fitted.pk, "simulated": fitted.simulated}


def pack_runtime(
    battery: Battery,
    *,
    series: int,
    parallel: int,
    connection_ohm: float = 0.0,
    capacities_ah: Sequence[float] = (),
    resistances_ohm: Sequence[float] = (),
    acir_ohm: float | None = None,
    **load: Any,
) -> dict[str, Any]:
    """For a pack of cells like this battery: equal ones, or with the capacities given group after group."""
    fitted, cell = current_model(battery)
    state = load.get("initial_soc_percent", 100.0), load.get("ambient_c", REFERENCE_C)
    pack: CellModel | Pack
    if capacities_ah:
        r0_ohm = np.reshape(resistances_ohm, (series, parallel)) if resistances_ohm else None
        pack = Pack.create(cell, np.reshape(capacities_ah, (series, parallel)), r0_ohm, connection_ohm)
    else:
        pack = compose(cell, series, parallel, connection_ohm)
    model_ohm = impedance_1khz_ohm(pack, *state)
    found = plain(runtime(pack, **load))
    normal = battery.type.normal_r0_acir_ratio
    ratio, warning = compare_with_meter(model_ohm, acir_ohm, normal) if acir_ohm else (None, None)
    found["warnings"] += [warning] if warning else []
    return found | {
        "model": fitted.pk,
        "simulated": fitted.simulated,
        "impedance_1khz_ohm": model_ohm,
        "meter_ratio": ratio,
    }


def model_ratings(battery: Battery, model: CellModel) -> dict[str, Any]:
    """DC resistance and power over SOC, and its 1 kHz impedance beside the battery's latest meter reading."""
    readings = battery.readings.filter(kind=Reading.Kind.ACIR, voided_at=None, value__gt=0)
    meter = None
    if reading := readings.order_by("taken_at", "id").last():
        soc_percent = 50.0 if reading.soc_percent is None else reading.soc_percent
        temperature_c = REFERENCE_C if reading.temperature_c is None else reading.temperature_c
        model_ohm = impedance_1khz_ohm(model, soc_percent, temperature_c)
        ratio, warning = compare_with_meter(model_ohm, reading.value, battery.type.normal_r0_acir_ratio)
        meter = {"model_ohm": model_ohm, "meter_ohm": reading.value, "ratio": ratio, "warning": warning}
    return plain({"ratings": ratings(model), "meter": meter})
