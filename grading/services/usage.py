"""Usage logs of a battery, and of the module and pack that it arrived in."""

from typing import Any

import numpy as np
from django.db import transaction

from estimation.c_rates import dwell_s, summarise_use
from grading import storage
from grading.models import Battery
from grading.models.usage import UsageLog
from grading.readers import read_log
from grading.roles import Actor, Role, name_of, require
from grading.services import audit


@transaction.atomic
def add_usage_log(*, battery: Battery, name: str, content: bytes, column_map: str = "", actor: Actor) -> UsageLog:
    from grading.services.evidence import assess_with_parts  # Assessing reads usage, so this cannot be at the top.

    require(actor, Role.OPERATOR)
    log = read_log(content, name, column_map=column_map or None)
    usage_log, created = battery.usagelogs.get_or_create(
        samples_sha256=storage.store_series(log.series),
        voided_at=None,
        defaults={
            "name": name[-255:],
            "original_sha256": storage.store(content),
            "warnings": [*log.warnings, *log.holds],
            "recorded_by": name_of(actor),
        },
    )
    if created:
        audit.record("usage_log.stored", f"{name} stored", actor=actor, battery=battery)
        assess_with_parts(battery, actor)
    return usage_log


def usage_inputs(battery: Battery) -> list[dict[str, Any]]:
    """A part sees its parent's C-rate, so each log goes with the rating of the battery that it was taken on."""
    logs = battery.usagelogs.filter(voided_at=None).values("id", "name", "samples_sha256", "warnings")
    own = [{**log, "rated_ah": battery.type.rated_capacity_ah} for log in logs]
    return own + (usage_inputs(battery.parent) if battery.parent else [])


def usage_result(inputs: list[dict[str, Any]]) -> dict[str, Any] | None:
    if not inputs:
        return None
    logs = [(storage.load_series(log["samples_sha256"]), log["rated_ah"]) for log in inputs]
    c_rate = np.concatenate([series.current_a / rated_ah for series, rated_ah in logs])
    seconds = np.concatenate([dwell_s(series.time_s) for series, _ in logs])
    return summarise_use(c_rate, seconds) | {"warnings": [warning for log in inputs for warning in log["warnings"]]}
