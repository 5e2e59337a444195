"""Which discharges of a battery's logs are evidence of its capacity, and why there is none."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimation.cc_discharges import (
    CUT_OFF_TOLERANCE_V,
    MOST_PAUSES,
    SHORTEST_S,
    Discharge,
    find_discharges,
    repeats_of,
)
from estimation.errors import InputError
from estimation.messages import Message
from estimation.rest_currents import IDLE_C_RATE
from estimation.series import Series
from estimation.shortfall import starting_v
from estimation.signals import runs
from estimation.spec import CellSpec, check_voltage_range
from estimation.steady_loads import FEWEST_SAMPLES
from estimation.two_stage import with_second_stage
from estimation.wording import SetAsideBecause

# Per cell, below the charge voltage. A discharge that starts lower is taken for the emptying before a test.
_UNDERCHARGED_WITHIN_V = {"lfp": 0.35, "lto": 0.35}
_UNDERCHARGED_WITHIN_DEFAULT_V = 0.27
# Per cell and per C: an aged cell's drop, for a log that starts under load.
_AGED_DROP_V_PER_C = 0.3
_SAME_CUT_OFF_V = 0.02
_RESUMES_WITHIN_V = 0.1


def _with_second_stages(discharges: Iterator[Discharge], spec: CellSpec) -> Iterator[Discharge]:
    next_row = 0
    for one in discharges:
        if one.rows.start >= next_row:
            whole = (with_second_stage(one, spec) if is_evidence(one, spec) else None) or one
            next_row = whole.rows.stop
            yield whole


def _checked_for_early_end(one: Discharge, deepest: Sequence[Discharge], spec: CellSpec) -> Discharge:
    """Sets `one` aside if it ended above the real cut-off, which `deepest`, the lowest-ending at each rate, shows."""

    def ends_above(others: Sequence[Discharge], by_v: float) -> bool:
        return any(one.end_v > max(other.end_v, spec.v_min) + by_v for other in others)

    if one.log is not None and one.rows.stop == len(one.log) and ends_above(deepest, _SAME_CUT_OFF_V):
        return replace(one, set_aside_because=SetAsideBecause.FILE_ENDS(end_v=one.end_v))
    if ends_above(repeats_of(one, deepest), CUT_OFF_TOLERANCE_V):
        return replace(one, set_aside_because=SetAsideBecause.STOPPED_EARLY(end_v=one.end_v))
    return one


def is_evidence(discharge: Discharge, spec: CellSpec) -> bool:
    """True of a full discharge, and of one that began somewhat undercharged, which gives a lower bound."""
    if (why := discharge.set_aside_because) is None:
        return True
    if why.code not in (SetAsideBecause.NOT_FULL.code, SetAsideBecause.START_UNSEEN.code):
        return False
    load_v = 0.0 if discharge.rest_v else _AGED_DROP_V_PER_C * discharge.current_a / spec.rated_ah
    within_v = _UNDERCHARGED_WITHIN_V.get(spec.chemistry, _UNDERCHARGED_WITHIN_DEFAULT_V)
    return starting_v(discharge, spec) + load_v >= spec.v_max - within_v


def _why_no_steady_load(logs: Sequence[Series], spec: CellSpec) -> Message:
    """Why the stretch of discharge that drew most is not a constant-current one."""
    stretches = [
        log.take(slice(start, stop))
        for log in logs
        for start, stop in runs(log.current_a < -IDLE_C_RATE * spec.rated_ah)
    ]
    if not stretches:
        return SetAsideBecause.NO_LOAD()
    longest = min(stretches, key=lambda one: one.charge_ah()[-1])
    if (seconds := float(np.ptp(longest.time_s))) < SHORTEST_S:
        end_v = longest.voltage_v[-1] / spec.series
        collapsed = end_v <= spec.v_min + CUT_OFF_TOLERANCE_V and len(stretches) <= MOST_PAUSES
        return (SetAsideBecause.COLLAPSED if collapsed else SetAsideBecause.TOO_SHORT)(seconds=seconds)
    if len(longest) <= FEWEST_SAMPLES:
        return SetAsideBecause.FEW_SAMPLES(samples=len(longest))
    least_a, most_a = np.percentile(-longest.current_a, [2, 98])
    return SetAsideBecause.VARYING_LOAD(least_a=least_a, most_a=most_a)


def _why_none_counts(found: Sequence[Discharge], spec: CellSpec) -> Message | None:
    """Why the largest discharge was set aside, unless it is one step of a pulse test or one part of a split file."""
    largest = max(found, key=lambda one: one.capacity_ah)
    steps = [one for one in repeats_of(largest, found) if one.log is largest.log]
    if len(steps) > MOST_PAUSES + 1 and all(later.end_v < one.end_v for one, later in pairwise(steps)):
        return SetAsideBecause.PULSE_TEST(pauses=len(steps) - 1)
    for one, later in pairwise(found):
        if one.log is not later.log and largest in (one, later) and _continues(one, later, spec):
            return SetAsideBecause.SPLIT(end_v=one.end_v)
    return largest.set_aside_because


def _continues(one: Discharge, later: Discharge, spec: CellSpec) -> bool:
    resumed_v = later.samples.voltage_v[0] / spec.series
    broken_off = one.end_v > later.end_v + CUT_OFF_TOLERANCE_V
    return broken_off and later.at_rate_of(one) and abs(resumed_v - one.end_v) < _RESUMES_WITHIN_V


def discharges_of(logs: Sequence[Series], spec: CellSpec) -> list[Discharge]:
    """Every constant-current discharge, in order. Refuses logs of another battery or with no evidence of capacity."""
    for log in logs:
        check_voltage_range(log, spec)
    found = [one for log in logs for one in _with_second_stages(find_discharges(log, spec), spec)]
    complete = [one for one in found if is_evidence(one, spec)]
    if not complete:
        why = _why_none_counts(found, spec) if found else _why_no_steady_load(logs, spec)
        raise InputError(f"{', '.join(log.name for log in logs)}: no full constant-current discharge: {why}.")
    deepest: list[Discharge] = []
    for one in sorted(complete, key=lambda one: one.end_v):
        if not repeats_of(one, deepest):
            deepest.append(one)
    return [_checked_for_early_end(one, deepest, spec) if is_evidence(one, spec) else one for one in found]
