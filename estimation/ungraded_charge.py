"""Checks a graded discharge against the charge that its own log shows."""

import numpy as np

from estimation.cc_discharges import Discharge
from estimation.messages import Message
from estimation.rest_currents import REST_C_RATE
from estimation.spec import CellSpec
from estimation.wording import CapacityHold

_MOST_UNGRADED_SHARE = 0.25
_RECOVERED_VOLTAGE_RATIO = 1.05


def ungraded_charge_holds(graded: Discharge, spec: CellSpec) -> tuple[Message, ...]:
    """A hold if much more flowed, in the same unbroken run of discharge, than was graded."""
    if graded.log is None:
        return ()
    unloaded = np.flatnonzero(graded.log.current_a > -REST_C_RATE * spec.rated_ah)
    rows = slice((graded.first_stage or graded).rows.start, graded.rows.stop)
    first = unloaded[unloaded < rows.start].max(initial=-1) + 1
    last = unloaded[unloaded >= rows.stop].min(initial=len(graded.log)) - 1
    net_ah = graded.log.charge_ah()
    # What flows at or below the last graded voltage is a held voltage's tail, or lies past the cut-off.
    recovered = graded.log.voltage_v[rows.stop : last + 1] > _RECOVERED_VOLTAGE_RATIO * graded.samples.voltage_v[-1]
    after_ah = -np.diff(net_ah[rows.stop - 1 : last + 1]).sum(where=recovered)
    own_ah = float(net_ah[first] - net_ah[rows.start] + graded.capacity_ah + after_ah)
    if own_ah <= (1 + _MOST_UNGRADED_SHARE) * graded.capacity_ah:
        return ()
    return (CapacityHold.FAR_FROM_THE_FILE(name=graded.log.name, graded_ah=graded.capacity_ah, own_ah=own_ah),)
