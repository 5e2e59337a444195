"""Capacity histories and cohorts, and the outlook drawn from them or from an ageing model."""

from __future__ import annotations

from typing import Any

import numpy as np
from django.db import transaction
from django.utils import timezone

from estimation.errors import InputError
from estimation.life.cohort import FEWEST_PEERS
from estimation.plain import plain
from grading import storage
from grading.deferred import pd
from grading.errors import Conflict, require_reason
from grading.evidence.outlook import Outlook, history_hashes
from grading.models import Battery, BatteryType
from grading.models.life import CapacityHistory, FadeCohort
from grading.readers.fade_tables import read_capacities
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.assessments import assess
from grading.services.batteries import lock
from grading.services.outlook import stored_capacities
from grading.transactions import outside_transaction, write_transaction


def _stored(name: str, content: bytes, rows: pd.DataFrame, actor: Actor) -> dict[str, str]:
    return {
        "name": name[-255:],
        "original_sha256": storage.store(content),
        "samples_sha256": storage.store_table({column: rows[column].to_numpy() for column in rows}),
        "recorded_by": name_of(actor),
    }


def add_capacity_history(
    *, battery: Battery, name: str, content: bytes, actor: Actor, warnings: list[str] | None = None
) -> CapacityHistory:
    """Stores a table of `cycle` and `capacity_ah`. With a `serial` column, only this battery's rows are taken."""
    require(actor, Role.OPERATOR)
    rows = read_capacities(content, name, battery.type.rated_capacity_ah, serial=battery.serial, warnings=warnings)
    history = CapacityHistory(battery=battery, rows=len(rows), **_stored(name, content, rows, actor))
    return _store_history(history, actor)


@write_transaction
def _store_history(history: CapacityHistory, actor: Actor) -> CapacityHistory:
    lock(battery := history.battery)
    if known := battery.capacityhistorys.filter(samples_sha256=history.samples_sha256, voided_at=None).first():
        return known
    history.full_clean()
    history.save()
    audit.record("capacity_history.stored", f"{history.name} stored", actor=actor, battery=battery, history=history.pk)
    assess(battery=battery, actor=actor)
    return history


def add_cohort(
    *,
    battery_type: BatteryType,
    name: str,
    content: bytes,
    duty: str = "",
    actor: Actor,
    warnings: list[str] | None = None,
) -> FadeCohort:
    """It takes the place of the type's earlier cohort, from each battery's next assessment on."""
    require(actor, Role.ENGINEER)
    rated_ah = battery_type.rated_capacity_ah

    def read() -> tuple[int, dict[str, str], list[str]]:
        noted: list[str] = []
        rows = read_capacities(content, name, rated_ah, warnings=noted)
        if (cells := rows.serial.nunique()) < FEWEST_PEERS:
            raise InputError(f"{name} has {cells} cells; a cohort needs at least {FEWEST_PEERS}.")
        return cells, _stored(name, content, rows, actor), noted

    cells, files, noted = outside_transaction(("cohort", name, content, rated_ah), read)
    if warnings is not None:
        warnings += noted
    cohort = FadeCohort(type=battery_type, duty=duty.strip(), cells=cells, **files)
    cohort.full_clean()
    with transaction.atomic():
        cohort.save()
        audit.record("cohort.stored", f"{name} stored as the cohort of {battery_type}", actor=actor, cohort=cohort.pk)
    return cohort


@transaction.atomic
def withdraw_cohort(*, cohort: FadeCohort, reason: str, actor: Actor) -> None:
    require(actor, Role.ENGINEER)
    require_reason(reason, "it is withdrawn")
    if cohort.withdrawn_at is not None:
        raise Conflict(f"{cohort} is already withdrawn.")
    cohort.withdrawn_at = timezone.now()
    cohort.save(update_fields=["withdrawn_at"])
    audit.record("cohort.withdrawn", f"Cohort {cohort} withdrawn: {reason}", actor=actor, cohort=cohort.pk)


def outlook_inputs(battery: Battery) -> dict[str, Any]:
    return plain(Outlook.gather(battery).outlook)


def capacity_history(battery: Battery) -> list[dict[str, Any]]:
    """Uploaded capacities by cycle, then the bench's by date: the last result for each day on which it was tested."""
    points = []
    if hashes := history_hashes(battery):
        rows = stored_capacities(hashes).sort_values("cycle")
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
