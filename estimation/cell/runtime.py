"""Runtime under a steady load, and warnings where a simulation extrapolates its model."""

from dataclasses import dataclass

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.packs import Pack
from estimation.cell.simulator import Simulation, simulate
from estimation.cell.tables import REFERENCE_C
from estimation.coulomb_counting import zero_order_hold_ah
from estimation.errors import InputError
from estimation.series import FloatArray

_STEPS = 1500
_C_RATES = (1e-6, 1e3)
_BEYOND_K = 10.0
_BEYOND_CURRENT = 1.25
_BEYOND_SOC_PERCENT = 5.0
_HOT_C = 60.0


@dataclass(frozen=True)
class Runtime:
    runtime_s: float
    delivered_ah: float
    delivered_wh: float
    final_soc_percent: float
    peak_temperature_c: float
    # "cut-off voltage", "SOC limit" or "power limit".
    ended_by: str
    # From 1, for a pack of unequal cells.
    limiting_group: int | None
    warnings: list[str]


def cell_of(battery: CellModel | Pack) -> CellModel:
    return battery.cell if isinstance(battery, Pack) else battery


def lowest_v(run: Simulation) -> FloatArray:
    """What a protection circuit watches: the lowest group of a pack, else the terminals."""
    return run.voltage_v if run.group_voltage_v is None else run.group_voltage_v.min(axis=1)


def cautions(battery: CellModel | Pack, run: Simulation, rows: slice | None = None) -> list[str]:
    """Where these rows of a simulation leave the conditions that its model was fitted in."""
    cell, rows, found = cell_of(battery), rows or slice(None), []
    temperature_c, soc_percent = run.temperature_c[rows], run.soc_percent[rows]
    peak_a = np.abs(run.current_a if run.peak_cell_current_a is None else run.peak_cell_current_a)[rows].max()
    if (tested := cell.tested("current_a")) and peak_a > _BEYOND_CURRENT * (most_a := max(map(abs, tested))):
        found.append(f"The current reaches {peak_a:.3g} A, and the model was fitted up to {most_a:.3g} A.")
    for label, unit, values, limits, margin in (
        ("temperature", "°C", temperature_c, cell.tested("temperature_c"), _BEYOND_K),
        ("SOC", "%", soc_percent, cell.tested("soc_percent"), _BEYOND_SOC_PERCENT),
    ):
        if limits and (values.min() < limits[0] - margin or values.max() > limits[1] + margin):
            found.append(
                f"The {label} runs from {values.min():.0f} to {values.max():.0f} {unit}, and the model was fitted "
                f"from {limits[0]:.0f} to {limits[1]:.0f} {unit}."
            )
    if temperature_c.max() > _HOT_C:
        found.append(f"The battery reaches {temperature_c.max():.0f} °C.")
    return found


def runtime(
    battery: CellModel | Pack,
    *,
    current_a: float | None = None,
    power_w: float | None = None,
    initial_soc_percent: float = 100.0,
    final_soc_percent: float = 0.0,
    ambient_c: float = REFERENCE_C,
    cut_off_v: float | None = None,
) -> Runtime:
    """Under a steady load, given as its size. `cut_off_v` is per cell, and by default the model's own."""
    cell = cell_of(battery)
    sizes = [size for size in (current_a, power_w) if size is not None]
    if len(sizes) != 1 or not sizes[0] > 0:
        raise InputError("Give the load as either a current or a power, above zero.")
    if not 0 <= final_soc_percent < initial_soc_percent <= 100:
        raise InputError("The initial SOC must lie above the final one, and both from 0 to 100 %.")
    groups_ah = battery.capacity_ah.sum(axis=1) if isinstance(battery, Pack) else np.array([cell.capacity_ah])
    least_a = current_a or sizes[0] / (len(groups_ah) * float(cell.ocv.at(100.0, ambient_c, 1)))
    if not _C_RATES[0] <= least_a / groups_ah.min() <= _C_RATES[1]:
        raise InputError(f"A load of {least_a:.3g} A is out of all proportion to {groups_ah.min():.4g} Ah.")
    longest_s = 1.01 * 36 * groups_ah.min() * (initial_soc_percent - final_soc_percent) / least_a
    time_s = longest_s * np.r_[0, np.geomspace(1e-3, 1, 20), 2 : _STEPS + 1] / _STEPS
    run = simulate(
        battery,
        time_s,
        current_a=None if current_a is None else -current_a,
        power_w=None if power_w is None else -power_w,
        initial_soc_percent=initial_soc_percent,
        ambient_c=ambient_c,
    )
    margins = {
        "cut-off voltage": lowest_v(run) - (cell.v_min if cut_off_v is None else cut_off_v * cell.spec.series),
        "SOC limit": run.soc_percent - final_soc_percent,
    }
    if power_w:
        margins["power limit"] = -run.voltage_v * run.current_a / power_w - 0.99
    end_s, ended_by = min((_first_zero_s(time_s, margin), name) for name, margin in margins.items())
    end_s = min(end_s, float(time_s[-1]))
    last, until_end_s = int(np.searchsorted(time_s, end_s)), np.minimum(time_s, end_s)
    warnings = cautions(battery, run, slice(last + 1))
    if end_s == 0:
        warnings.append("It ends at once: check the load's unit, the initial SOC, and that the cut-off is one cell's.")
    return Runtime(
        end_s,
        abs(float(zero_order_hold_ah(until_end_s, run.current_a)[-1])),
        abs(float(zero_order_hold_ah(until_end_s, run.current_a * run.voltage_v)[-1])),  # Of watts, it gives Wh.
        float(np.interp(end_s, time_s, run.soc_percent)),
        float(run.temperature_c[: last + 1].max()),
        ended_by,
        None if run.group_voltage_v is None else int(run.group_voltage_v[last].argmin()) + 1,
        warnings,
    )


def _first_zero_s(time_s: FloatArray, margin: FloatArray) -> float:
    if not (reached := np.flatnonzero(margin <= 0)).size:
        return np.inf
    rows = [reached[0], max(reached[0] - 1, 0)]
    return float(np.interp(0, margin[rows], time_s[rows]))
