"""Detecting, from the end of an export, that its test or the writing of the file is unfinished."""

from collections.abc import Sequence

from estimation.cc_discharges import CUT_OFF_TOLERANCE_V, SAME_RATE_WITHIN, Discharge, full_discharges
from estimation.rest_currents import REST_C_RATE
from estimation.series import Series
from estimation.two_stage import with_second_stage
from grading import storage
from grading.models import Battery, Measurement
from grading.readers import Log
from grading.readers.containers import unpack
from grading.readers.wording import ReadNote
from instruments.inbox.matching import Held
from instruments.inbox.wording import InboxHold
from instruments.models import InboxFile, Job
from instruments.scheduled.folder import discharges_in
from instruments.services.procedures import steps_of

# Of what the last discharge gave. A charge for storage puts back less.
_RECHARGED_SHARE = 0.7
_TAIL_BYTES = 2**14


def _ends_within_a_row(content: bytes, log: Log) -> bool:
    """A footer is left out too, but does not begin as the rows do."""
    if not any(warning.code == ReadNote.LAST_LINE_LEFT_OUT.code for warning in log.warnings):
        return False
    *earlier, last = unpack(content, log.series.name)[-_TAIL_BYTES:].split(b"\n")
    row = earlier[-1] if earlier else b""
    return bool(last.strip()) and (last[:2] == row[:2] or (last[:1].isdigit() and row[:1].isdigit()))


def _same_rate(one_a: float, other_a: float) -> bool:
    return abs(one_a / other_a - 1) <= SAME_RATE_WITHIN


def _rates_a(discharges: Sequence[Discharge]) -> list[float]:
    """The discharges' currents in their order, without repeats."""
    rates_a: list[float] = []
    for discharge in discharges:
        if not any(_same_rate(discharge.current_a, known_a) for known_a in rates_a):
            rates_a.append(discharge.current_a)
    return rates_a


def _usual_rates_a(battery: Battery, same: Sequence[Measurement]) -> list[float]:
    """Those of the latest other export that was stored for a battery of this type."""
    stored = InboxFile.objects.filter(
        state=InboxFile.State.STORED,
        measurement__battery__type=battery.type,
        measurement__purpose=Measurement.Purpose.CAPACITY,
        measurement__voided_at=None,
    )
    latest = stored.exclude(measurement__in=same).order_by("measurement_id").last()
    try:
        logs = [storage.load_series(latest.samples_sha256)] if latest else []
    except storage.EvidenceDamaged:
        return []
    return _rates_a(full_discharges(logs, battery.type.spec()))


def _require_every_rate(series: Series, full: list[Discharge], battery: Battery, same: Sequence[Measurement]) -> None:
    """With no job to say what was planned, the lab's last test of the type stands in for the plan."""
    rates_a, charge_ah = _rates_a(full), series.charge_ah()
    recharged = charge_ah[-1] - charge_ah[full[-1].rows.stop - 1] > _RECHARGED_SHARE * full[-1].capacity_ah
    if len(rates_a) == 1 and not recharged:
        return
    usual_a = _usual_rates_a(battery, same)
    if len(usual_a) >= len(rates_a) and all(map(_same_rate, rates_a, usual_a)):
        if len(usual_a) > len(rates_a):
            raise Held(InboxHold.FEWER_RATES(found=len(rates_a), usual=len(usual_a)), battery)
    elif len(rates_a) > 1 and recharged:
        raise Held(InboxHold.BETWEEN_DISCHARGES(found=len(rates_a)), battery)


def require_finished(content: bytes, log: Log, battery: Battery, job: Job | None, same: Sequence[Measurement]) -> None:
    """Raises Held. `same` holds the earlier exports of this test."""
    series, spec = log.series, battery.type.spec()
    full = full_discharges([series], spec)
    # A plan counts each stage of a two-stage discharge.
    stages = len(full) + sum(with_second_stage(one, spec) is not None for one in full)
    if job and stages < (expected := discharges_in(steps_of(job))):
        counts = {"found": stages, "expected": expected, "procedure": job.procedure}
        raise Held(InboxHold.TOO_FEW_DISCHARGES(battery=battery.serial, **counts), battery)
    if not job and series.current_a[-1] < -REST_C_RATE * spec.rated_ah:
        ends_full = any(found.rows.stop >= len(series) - 1 for found in full)
        if not ends_full and series.voltage_v[-1] > (spec.v_min + CUT_OFF_TOLERANCE_V) * spec.series:
            raise Held(InboxHold.MID_DISCHARGE(voltage_v=float(series.voltage_v[-1])), battery)
    if _ends_within_a_row(content, log):
        raise Held(InboxHold.MID_ROW(), battery)
    if full and not job:
        _require_every_rate(series, full, battery, same)
