"""Coulomb counting: Q(t) = ∫ I dt, positive on charge.

There are two rules for what flows between two samples:

    trapezoid          ΔQ = (I[k-1] + I[k]) Δt / 2    a measured current, which is sampled at instants
    zero-order hold    ΔQ = I[k] Δt                   a load that drives a cell model, whose step assumes this

A cycler's or BMS's own counter, once checked, replaces both. Where a cycler's step changes between two samples, the
current jumps, so the readers divide that interval between the two currents. Neither rule knows of gaps, because what a
gap means depends on the log:

- Cycler files (`grading.readers.integration`). A gap is over 30 s and five times the intervals around it. The load
  went on unless the voltage left its trend, and a gap that could move a grade holds the file.
- A graded discharge without a counter (`estimation.cc_discharges`). Shorter gaps count too, from eight times the
  intervals around them and 0.5 % of the capacity, since the charge in question enters the uncertainty budget.
- Model fitting (`estimation.cell.timeline`). Pulse tests change their sampling rate at every step, so a gap is over
  30 s and twenty times its neighbours. It is a rest, unless the same load flows on both sides.
- SOC filters (`estimation.soc.counting`, `estimation.soc.kalman`). They count sample by sample in compiled code, and
  answer a gap of five minutes with a wider variance, which the voltage then corrects.
- Vehicle logs (`estimation.history.charge`). A logger is off while the car is parked, so nothing is counted over a gap
  of three sampling periods, or at least a minute.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.float64]
_Amount = TypeVar("_Amount", float, _Values)


def trapezoid_ah(before_a: _Amount, after_a: _Amount, span_s: _Amount) -> _Amount:
    """The charge between two samples."""
    return (before_a + after_a) * span_s / 7200


def interval_ah(time_s: _Values, current_a: _Values) -> _Values:
    """The charge in each interval of a log, by the trapezoid rule."""
    return trapezoid_ah(current_a[:-1], current_a[1:], np.diff(time_s))


def running_total(increments: _Values) -> _Values:
    """The cumulative sum from zero: one value for each sample, from one for each interval."""
    total = np.zeros(len(increments) + 1)
    np.cumsum(increments, out=total[1:])
    return total


def cumulative_trapezoid(time_s: _Values, values: _Values) -> _Values:
    """The integral over time up to each sample, in the unit of `values` times seconds."""
    return running_total(np.diff(time_s) * (values[1:] + values[:-1]) / 2)


def zero_order_hold_ah(time_s: _Values, current_a: _Values) -> _Values:
    """The net charge up to each sample, with each current held over the interval that it ends."""
    return running_total(np.diff(time_s) * current_a[1:]) / 3600
