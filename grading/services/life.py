"""Capacity histories and cohorts, and the outlook drawn from them or from an ageing model."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from django.db import transaction
from django.utils import timezone

from estimation.errors import InputError
from estimation.life.ageing import STORAGE_DUTY, YEAR_DAYS, Duty
from estimation.life.cohort import FEWEST_PEERS, Cohort
from estimation.life.outlook import END_SOH_PERCENT, outlook_from_history, outlook_from_model
from estimation.plain import plain
from grading import storage
from grading.derived import remembered
from grading.errors import Conflict
from grading.models import Battery, BatteryType, Measurement
from grading.models.life import CapacityHistory, FadeCohort
from grading.readers.fade_tables import fades_of, read_capacities
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.batteries import lock


def _stored(name: str, content: bytes, rows: pd.DataFrame, actor: Actor) -> dict[str, str]:
    return {
        "name": name[-255:],
        "original_sha256": storage.store(content),
        "samples_sha256": storage.store_table({column: rows[column].to_numpy() for column in rows}),
        "recorded_by": name_of(actor),
    }


@transaction.atomic
def add_capacity_history(*, battery: Battery, name: str, content: bytes, actor: Actor) -> CapacityHistory:
    """From a table of `cycle` and `capacity_ah`. If it has a `serial` column, only this battery's rows are taken."""
    from grading.services.assessments import assess  # Assessing reads the outlook, so this cannot be at the top.

    require(actor, Role.OPERATOR)
    rows = read_capacities(content, name, battery.type.rated_capacity_ah, serial=battery.serial)
    history = CapacityHistory(battery=battery, rows=len(rows), **_stored(name, content, rows, actor))
    lock(battery)
    if known := battery.capacityhistorys.filter(samples_sha256=history.samples_sha256, voided_at=None).first():
        return known
    history.full_clean()
    history.save()
    audit.record("capacity_history.stored", f"{name} stored", actor=actor, battery=battery, history=history.pk)
    assess(battery=battery, actor=actor)
    return history


@transaction.atomic
def add_cohort(*, battery_type: BatteryType, name: str, content: bytes, duty: str = "", actor: Actor) -> FadeCohort:
    """It takes the place of the type's earlier cohort, from each battery's next assessment on."""
    require(actor, Role.ENGINEER)
    rows = read_capacities(content, name, battery_type.rated_capacity_ah)
    if (cells := rows.serial.nunique()) < FEWEST_PEERS:
        raise InputError(f"{name} has {cells} cells; a cohort needs at least {FEWEST_PEERS}.")
    cohort = FadeCohort(type=battery_type, duty=duty.strip(), cells=cells, **_stored(name, content, rows, actor))
    cohort.full_clean()
    cohort.save()
    audit.record("cohort.stored", f"{name} stored as the cohort of {battery_type}", actor=actor, cohort=cohort.pk)
    return cohort


@transaction.atomic
def withdraw_cohort(*, cohort: FadeCohort, reason: str, actor: Actor) -> None:
    require(actor, Role.ENGINEER)
    if not reason.strip():
        raise InputError("Say why it is withdrawn.")
    if cohort.withdrawn_at is not None:
        raise Conflict(f"{cohort} is already withdrawn.")
    cohort.withdrawn_at = timezone.now()
    cohort.save(update_fields=["withdrawn_at"])
    audit.record("cohort.withdrawn", f"Cohort {cohort} withdrawn: {reason}", actor=actor, cohort=cohort.pk)


def _history_hashes(battery: Battery) -> list[str]:
    return list(battery.capacityhistorys.filter(voided_at=None).order_by("id").values_list("samples_sha256", flat=True))


def _capacities(hashes: list[str]) -> pd.DataFrame:
    rows = pd.concat([pd.DataFrame(storage.load_table(sha256)) for sha256 in hashes])
    return rows.drop_duplicates(["serial", "cycle"], keep="last")


def _age_years(battery: Battery) -> float | None:
    """Its age when its capacity was last measured, since that is the age that goes with its SOH."""
    made = battery
    while made.manufactured_on is None and made.parent is not None:
        made = made.parent
    if made.manufactured_on is None:
        return None
    tests = battery.measurements.filter(purpose=Measurement.Purpose.CAPACITY, voided_at=None)
    tested_at = tests.order_by("taken_at").values_list("taken_at", flat=True).last() or battery.registered_at
    days = (tested_at.date() - made.manufactured_on).days
    return round(days / YEAR_DAYS, 1) if days > 0 else None


def outlook_inputs(battery: Battery) -> dict[str, Any]:
    histories = _history_hashes(battery)
    cohorts = battery.type.fade_cohorts.filter(withdrawn_at=None).values("id", "name", "duty", "samples_sha256")
    return {
        "chemistry": battery.type.chemistry,
        "rated_ah": battery.type.rated_capacity_ah,
        "age_years": _age_years(battery),
        "histories": histories,
        "cohort": cohorts.first() if histories else None,
    }


def _from_history(inputs: dict[str, Any], soh_percent: float | None, end_soh_percent: float) -> dict[str, Any] | None:
    rated_ah, cohort = inputs["rated_ah"], inputs["cohort"]
    # The battery's serial may have been corrected between two uploads.
    rows = _capacities(inputs["histories"])
    history = fades_of(rows.assign(serial=rows.serial.iloc[-1]).drop_duplicates("cycle", keep="last"), rated_ah)[0]
    cells = fades_of(_capacities([cohort["samples_sha256"]]), rated_ah) if cohort else []
    return outlook_from_history(history, Cohort(cells, end_soh_percent), soh_percent, cohort["duty"] if cohort else "")


def outlook_result(
    inputs: dict[str, Any] | None,
    *,
    soh_percent: float | None,
    usage: dict[str, Any] | None,
    end_soh_percent: float = END_SOH_PERCENT,
    duty: Duty | None = None,
) -> dict[str, Any] | None:
    """None without an SOH or a history. A history speaks only for its own duty, so a stated `duty` takes the model."""
    if not inputs:
        return None
    measured = None
    if inputs["histories"]:
        compute = partial(_from_history, inputs, soh_percent, end_soh_percent)
        measured = remembered(["outlook", inputs, soh_percent, end_soh_percent], compute)
    if soh_percent is None or (measured and duty is None):
        return measured if duty is None else None
    return plain(
        outlook_from_model(
            inputs["chemistry"],
            soh_percent,
            age_years=inputs["age_years"],
            usage=usage,
            duty=duty or STORAGE_DUTY,
            end_soh_percent=end_soh_percent,
            accelerating=measured and measured["accelerating"],
        )
    )


def capacity_history(battery: Battery) -> list[dict[str, Any]]:
    """Uploaded capacities by cycle, then the bench's by date: the last result for each day on which it was tested."""
    points = []
    if hashes := _history_hashes(battery):
        rows = _capacities(hashes).sort_values("cycle")
        for cycle, capacity_ah in np.array(rows[["cycle", "capacity_ah"]]).tolist():
            points.append({"cycle": cycle, "date": None, "capacity_ah": capacity_ah, "source": "history"})
    valid = set(battery.measurements.filter(voided_at=None).values_list("id", flat=True))
    assessed = battery.assessments.exclude(capacity_ah=None).order_by("id")
    by_date = {
        max(test["taken_at"] for test in tests)[:10]: capacity_ah
        for tests, capacity_ah in assessed.values_list("inputs__measurements", "capacity_ah")
        if tests and {test["id"] for test in tests} <= valid
    }
    points += [{"cycle": None, "date": day, "capacity_ah": by_date[day], "source": "bench"} for day in sorted(by_date)]
    return [point | {"soh_percent": 100 * point["capacity_ah"] / battery.type.rated_capacity_ah} for point in points]
