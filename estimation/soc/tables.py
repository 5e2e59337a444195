"""A cell model sampled on even grids over the conditions of one log, so that a filter finds any value in one step."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from estimation.cell.compiling import inlined
from estimation.cell.lookup import lerp
from estimation.cell.model import CellModel
from estimation.series import FloatArray

OCV_SOC_PERCENT = np.linspace(-20, 120, 1401)
_CIRCUIT_SOC_PERCENT = np.linspace(0, 100, 51)
_TEMPERATURE_STEP_C = 2.0
_CURRENT_NODES = 41
_SLOPE_SMOOTHING_NODES = 10


class Grid(NamedTuple):
    first: float
    nodes_per_unit: float
    nodes: int

    @classmethod
    def of(cls, values: FloatArray) -> "Grid":
        return cls(float(values[0]), float(1 / (values[1] - values[0])), len(values))


class Tables(NamedTuple):
    capacity_ah: float
    temperature: Grid
    current: Grid
    circuit_soc: Grid
    ocv_soc: Grid
    # By temperature and SOC.
    ocv_v: FloatArray
    # By SOC: dOCV/dSOC in volts a point, smoothed so that ripples of the fit do not enter the Kalman gain.
    slope: FloatArray
    # By SOC: half the hysteresis.
    half_gap_v: FloatArray
    # By temperature, current and SOC: R0, then each pair's resistance and time constant.
    circuit: FloatArray
    # Of the last pair; zero if it is linear.
    saturation_v: float
    # By temperature; zero without diffusion.
    diffusion_s: FloatArray
    diffusion_charge_share: float


def _extrapolated(model: CellModel, curve_v: FloatArray) -> FloatArray:
    """Made monotonic and extrapolated linearly, because a flat OCV past the model's ends makes SOC unobservable."""
    curve_v = np.maximum.accumulate(curve_v, axis=-1)
    beyond = OCV_SOC_PERCENT - np.clip(OCV_SOC_PERCENT, *model.ocv.soc_percent[[0, -1]])
    first, last = np.flatnonzero(beyond == 0)[[0, -1]]
    reach = min(5, last - first)
    span = OCV_SOC_PERCENT[reach] - OCV_SOC_PERCENT[0]
    low, high = ((curve_v[:, [end]] - curve_v[:, [end - reach]]) / span for end in (first + reach, last))
    return curve_v + beyond * np.where(beyond < 0, low, high)


def tabulate(model: CellModel, current_a: FloatArray, temperature_c: FloatArray) -> Tables:
    temperatures_c = np.arange(
        temperature_c.min(), temperature_c.max() + 1.5 * _TEMPERATURE_STEP_C, _TEMPERATURE_STEP_C
    )
    known_a = np.clip([current_a.min(), current_a.max()], *model.circuit.current_a[[0, -1]])
    currents_a = (
        np.linspace(known_a[0], known_a[1], _CURRENT_NODES) if np.ptp(known_a) > 1e-9 else known_a[0] + np.arange(2.0)
    )
    resistances_ohm, taus_s = model.circuit.at(
        _CIRCUIT_SOC_PERCENT, temperatures_c[:, None, None], currents_a[None, :, None]
    )
    elements = [
        resistances_ohm[0],
        *(value for pair in zip(resistances_ohm[1:], taus_s, strict=True) for value in pair),
    ]
    ocv_v = np.ascontiguousarray(_extrapolated(model, model.ocv.at(OCV_SOC_PERCENT, temperatures_c[:, None])))
    return Tables(
        float(model.capacity_ah),
        Grid.of(temperatures_c),
        Grid.of(currents_a),
        Grid.of(_CIRCUIT_SOC_PERCENT),
        Grid.of(OCV_SOC_PERCENT),
        ocv_v,
        gaussian_filter1d(np.gradient(ocv_v.mean(axis=0), OCV_SOC_PERCENT), _SLOPE_SMOOTHING_NODES),
        np.interp(OCV_SOC_PERCENT, model.ocv.soc_percent, model.ocv.half_gap_v),
        np.stack(elements, axis=-1),
        float(model.circuit.saturation_v or 0),
        model.diffusion.time_at(temperatures_c) if model.diffusion else np.zeros_like(temperatures_c),
        float(model.diffusion.charge_share) if model.diffusion else 1.0,
    )


@inlined
def locate(grid: Grid, value: float) -> tuple[int, float]:
    """The node below `value`, and the weight of the one above."""
    position = min(max((value - grid.first) * grid.nodes_per_unit, 0.0), grid.nodes - 1.000001)
    return int(position), position - int(position)


@inlined
def ocv_at(
    tables: Tables, soc_percent: float, temperature: tuple[int, float], branch: float
) -> tuple[float, float, float]:
    """The OCV on `branch`, its slope, and half the gap between the branches."""
    (t, tw), (s, sw) = temperature, locate(tables.ocv_soc, soc_percent)
    cold_v = lerp(tables.ocv_v[t, s], tables.ocv_v[t, s + 1], sw)
    warm_v = lerp(tables.ocv_v[t + 1, s], tables.ocv_v[t + 1, s + 1], sw)
    half_gap_v = lerp(tables.half_gap_v[s], tables.half_gap_v[s + 1], sw)
    return lerp(cold_v, warm_v, tw) + branch * half_gap_v, lerp(tables.slope[s], tables.slope[s + 1], sw), half_gap_v


@inlined
def circuit_at(
    tables: Tables, soc_percent: float, temperature: tuple[int, float], current_a: float, out: FloatArray
) -> None:
    """Fill `out` with R0 and each pair's R and tau, by trilinear interpolation."""
    (t, tw), (i, iw), (s, sw) = temperature, locate(tables.current, current_a), locate(tables.circuit_soc, soc_percent)
    table = tables.circuit
    for k in range(len(out)):
        out[k] = (
            (1 - tw) * (1 - iw) * ((1 - sw) * table[t, i, s, k] + sw * table[t, i, s + 1, k])
            + (1 - tw) * iw * ((1 - sw) * table[t, i + 1, s, k] + sw * table[t, i + 1, s + 1, k])
            + tw * (1 - iw) * ((1 - sw) * table[t + 1, i, s, k] + sw * table[t + 1, i, s + 1, k])
            + tw * iw * ((1 - sw) * table[t + 1, i + 1, s, k] + sw * table[t + 1, i + 1, s + 1, k])
        )
