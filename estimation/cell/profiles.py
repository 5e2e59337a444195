"""Simulating a logged or planned load profile, with a row of results for each of its rows."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.packs import Pack
from estimation.cell.runtime import cautions, cell_of, lowest_v
from estimation.cell.simulator import Simulation, simulate
from estimation.cell.tables import REFERENCE_C
from estimation.cell.timeline import gap_filled_c, timeline
from estimation.errors import InputError
from estimation.series import FloatArray, Series

_OVERRUN_PERCENT = 5.0
_POOR_RELATIVE_ERROR = 0.04
# A plan with rows this far apart is a list of steps, which people often time by their starts.
_LONG_STEP_S = 10.0


@dataclass(frozen=True, eq=False)
class Profile:
    """A load, positive on charge. It has no charge counter, so that a simulation integrates the load itself."""

    time_s: FloatArray
    load: FloatArray
    is_power: bool = False
    temperature_c: FloatArray | None = None
    ambient_c: FloatArray | None = None
    # Only to compare the result with.
    measured_v: FloatArray | None = None

    @classmethod
    def of_log(cls, log: Series) -> Self:
        return cls(log.time_s, log.current_a, False, log.temperature_c, log.ambient_c, log.voltage_v)


def follow(
    battery: CellModel | Pack, profile: Profile, initial_soc_percent: float = 100.0, ambient_c: float | None = None
) -> tuple[Simulation, dict[str, Any]]:
    """The result and its summary. A stated `ambient_c` replaces any logged temperature."""
    if not 0 <= initial_soc_percent <= 100:
        raise InputError(f"The initial SOC must lie from 0 to 100 %, not {initial_soc_percent:g}.")
    if not len(profile.time_s) or (np.diff(profile.time_s) < 0).any():
        raise InputError("A profile needs times that never decrease.")
    # A planned load is used as it is. Only a log has gaps, and steps that fall between its samples.
    line = timeline(profile.time_s, profile.load) if profile.measured_v is not None else None
    rows, entries = (line.rows, line.entries) if line else (slice(None), slice(None))
    time_s, load = (line.time_s, line.load) if line else (profile.time_s, profile.load)
    own_c, air_c = (gap_filled_c(profile.time_s, channel) for channel in (profile.temperature_c, profile.ambient_c))
    if ambient_c is not None:
        own_c, air_c = None, np.full_like(profile.time_s, ambient_c)
    full = simulate(
        battery,
        time_s,
        current_a=None if profile.is_power else load,
        power_w=load if profile.is_power else None,
        initial_soc_percent=initial_soc_percent,
        temperature_c=None if own_c is None else own_c[rows],
        ambient_c=REFERENCE_C if air_c is None else air_c[rows],
    )
    if not np.isfinite([full.voltage_v, full.soc_percent, full.temperature_c]).all():
        raise InputError("The load is out of all proportion to the battery: check its units.")
    columns = (getattr(full, field.name) for field in fields(full))
    run = Simulation(*(None if column is None else column[entries] for column in columns))  # type: ignore[arg-type]
    summary = _summary(battery, profile, run)
    if line and len(line.after_gaps):
        summary["warnings"].append(
            f"The log has {len(line.after_gaps)} gaps, the first before {profile.time_s[line.after_gaps[0]]:.0f} s. "
            "Each counts as a rest unless the same current flows on both sides, so other charge in them is missed."
        )
    if line is None and len(time_s) > 1 and time_s[1] - time_s[0] >= _LONG_STEP_S and load[0] not in (0, load[1]):
        summary["warnings"].append(
            "The first row's load is never applied: each value holds over the interval that ends at its row."
        )
    return run, summary


def _summary(battery: CellModel | Pack, profile: Profile, run: Simulation) -> dict[str, Any]:
    at_cut_off = np.flatnonzero((lowest_v(run) <= cell_of(battery).v_min) & (run.current_a < 0))
    warnings = cautions(battery, run)
    if abs(run.soc_percent - 50).max() > 50 + _OVERRUN_PERCENT:
        warnings.append("The load runs the battery past empty or full: check the initial SOC and the current's sign.")
    power_limited = np.flatnonzero((profile.load < 0) & (run.voltage_v * run.current_a > 0.99 * profile.load))
    if profile.is_power and power_limited.size:
        warnings.append(
            f"From {run.time_s[power_limited[0]]:g} s the battery cannot always give the power asked of it."
        )
    errors_v = None if profile.measured_v is None else run.voltage_v - profile.measured_v
    if errors_v is not None and np.median(np.abs(errors_v)) > _POOR_RELATIVE_ERROR * abs(run.voltage_v.mean()):
        warnings.append("The log's own voltage is far from the model's: check the model and the initial SOC.")
    return {
        "rows": len(run.time_s),
        "duration_s": run.time_s[-1] - run.time_s[0],
        "final_soc_percent": run.soc_percent[-1],
        "voltage_min_v": run.voltage_v.min(),
        "voltage_max_v": run.voltage_v.max(),
        "peak_temperature_c": run.temperature_c.max(),
        "cut_off_at_s": run.time_s[at_cut_off[0]] if at_cut_off.size else None,
        "rms_error_v": None if errors_v is None else np.sqrt(np.mean(errors_v**2)),
        "max_error_v": None if errors_v is None else np.abs(errors_v).max(),
        "warnings": warnings,
    }
