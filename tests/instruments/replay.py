"""Giving a finished log to the guards, as if its samples were being taken."""

import math

import numpy as np

from instruments.procedures.plan import Action, Limits
from instruments.runner.guards import Guard
from instruments.runner.journal import Sample
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault, SafetyStop


def _step_of(values, finest):
    """The smallest difference between two readings."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    return max(float(gaps.min()), finest) if len(gaps) > 20 else finest


def _setpoints(series, spec):
    """A log has none, so a change of current is taken for a new one unless it is the taper of a held voltage."""
    steps = np.zeros(len(series)) if series.step is None else series.step
    idle_a, held_v = 0.004 * spec.rated_ah, (spec.v_max - 0.015) * spec.series
    set_a, last_step, was_held = 0.0, None, False
    for current_a, voltage_v, step in zip(series.current_a.tolist(), series.voltage_v.tolist(), steps, strict=True):
        held = set_a > 0 and voltage_v >= held_v and idle_a < current_a <= 1.02 * set_a
        if not (held and (was_held or step == last_step or current_a > 0.8 * set_a)) and (
            abs(current_a - set_a) > 0.02 * abs(set_a) + idle_a
        ):
            set_a = current_a if abs(current_a) > idle_a else 0.0
        last_step, was_held = step, held
        yield set_a


def replay(series, spec):
    """Each stop with its row. After one, judging starts afresh."""
    peak_a, count = float(np.abs(series.current_a).max()), len(series)
    limits = Limits(spec, peak_a, peak_a, -40, 80)
    temperatures = np.full(count, np.nan) if series.temperature_c is None else series.temperature_c
    cells = np.empty((count, 0)) if series.cell_voltages_v is None else series.cell_voltages_v
    precision = Precision(
        _step_of(series.voltage_v, 1e-4),
        _step_of(series.current_a, 1e-4 * spec.rated_ah),
        cell_step_v=_step_of(cells.ravel(), 1e-4),
        temperature_step_c=_step_of(temperatures, 0.1),
    )
    columns = (series.time_s, series.current_a, series.voltage_v, temperatures, cells, series.charge_ah())
    rows = zip(_setpoints(series, spec), *(column.tolist() for column in columns), strict=True)
    guard = action = None
    # Some logs leave out the discharges between their pulse sets, which only their counter shows.
    explained_ah = (np.abs(series.current_a[1:]) + np.abs(series.current_a[:-1])) * np.diff(series.time_s) / 3600
    cuts = set(np.flatnonzero(np.abs(np.diff(series.charge_ah())) > explained_ah + 0.01 * spec.rated_ah) + 1)
    for row, (set_a, time_s, current_a, voltage_v, temperature_c, cells_v, net_ah) in enumerate(rows):
        guard = None if row in cuts else guard
        if guard is None or set_a != action.current_a:
            action, began_s, began_ah = Action("Logged", math.inf, set_a), time_s, net_ah
        guard = guard or Guard(limits, precision, needs_temperature=False)
        temperature_c = None if math.isnan(temperature_c) else temperature_c
        sample = Sample(time_s, current_a, voltage_v, temperature_c, () if math.isnan(sum(cells_v)) else tuple(cells_v))
        try:
            guard.check(sample, action, time_s - began_s, net_ah - began_ah)
        except (SafetyStop, BenchFault) as stop:
            guard = None
            yield row, stop
