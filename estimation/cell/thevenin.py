"""A model as the parameters of PyBaMM's Thevenin model."""

from typing import Any

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import CellModel, Thermal
from estimation.cell.records import branch_along
from estimation.cell.tables import KELVIN, REFERENCE_C
from estimation.plain import plain
from estimation.series import FloatArray

_TEMPERATURES_C = np.arange(-30.0, 81.0, 5.0)
# PyBaMM has a jig between the cell and the air. One this heavy stays at the ambient temperature.
_HEAVY_J_PER_K = 1e12
_SLOPE_OVER_PERCENT = 2.5


def _refined(grid: FloatArray, parts: int, margin: float) -> FloatArray:
    """The grid with each interval cut into `parts`, and a node `margin` beyond each end.

    PyBaMM interpolates values where the model interpolates logarithms, and extrapolates where the model holds.
    """
    inner = np.interp(np.arange((len(grid) - 1) * parts + 1) / parts, np.arange(len(grid)), grid)
    return np.r_[grid[0] - margin, inner, grid[-1] + margin]


def _table(name: str, axes: list[FloatArray], values: FloatArray) -> dict[str, Any]:
    rounded = np.array([float(f"{value:.6g}") for value in values.ravel()]).reshape(values.shape)
    return {"name": name, "axes": axes, "values": rounded}


def thevenin_parameters(model: CellModel, temperature_c: float = REFERENCE_C) -> dict[str, Any]:
    """Plain data: `options` for the model, scalar `parameters`, and `tables`. Current is positive on discharge.

    Thevenin has no hysteresis and one OCV curve, so it gets that of a discharge from full at `temperature_c`.
    Diffusion becomes further RC pairs, which is exact only while the OCV is straight.
    """
    circuit, ocv = model.circuit, model.ocv
    falling = np.minimum(ocv.soc_percent[::-1], 100)
    ocv_v = ocv.at(ocv.soc_percent, temperature_c, branch_along(falling)[::-1])
    grid_c = np.union1d(_TEMPERATURES_C, circuit.temperature_c)
    grid_a = _refined(-circuit.current_a[::-1], 1, 100 * model.capacity_ah)
    grid_soc = _refined(circuit.soc_percent, 3, 50)
    at_c, at_a, at_soc = np.meshgrid(grid_c, -grid_a, grid_soc, indexing="ij")
    resistance_ohm, tau_s = circuit.settled_at(at_soc, at_c, at_a)
    axes = [grid_c, grid_a, grid_soc / 100]
    tables = [
        _table("Open-circuit voltage [V]", [ocv.soc_percent / 100], ocv_v),
        _table("R0 [Ohm]", axes, resistance_ohm[0]),
    ]
    pairs = [(axes, ohm, tau) for ohm, tau in zip(resistance_ohm[1:], tau_s, strict=True)]
    if model.diffusion:
        ends = np.s_[:, [0, -1]]
        low_v, high_v = (
            np.interp(at_soc[ends] + side * _SLOPE_OVER_PERCENT, ocv.soc_percent, ocv_v) for side in (-1, 1)
        )
        ohm_per_percent = np.maximum(high_v - low_v, 1e-4) / (2 * _SLOPE_OVER_PERCENT) / model.capacity_ah
        diffusion_s = model.diffusion.time_at(at_c[ends])
        for rate, gain in zip(MODE_RATES, MODE_GAINS, strict=True):
            pairs.append(([grid_c, grid_a[[0, -1]], axes[2]], gain * diffusion_s * ohm_per_percent, diffusion_s / rate))
    thermal = model.thermal or Thermal(_HEAVY_J_PER_K, 1.0)
    parameters = {
        "Cell capacity [A.h]": model.capacity_ah,
        "Nominal cell capacity [A.h]": model.spec.rated_ah,
        "Current function [A]": model.spec.rated_ah,
        "Initial SoC": 0.999,
        "Upper voltage cut-off [V]": model.v_max,
        "Lower voltage cut-off [V]": model.v_min,
        "Initial temperature [K]": temperature_c + KELVIN,
        "Ambient temperature [K]": temperature_c + KELVIN,
        "Cell thermal mass [J/K]": thermal.heat_capacity_j_per_k,
        "Cell-jig heat transfer coefficient [W/K]": thermal.cooling_w_per_k,
        "Jig thermal mass [J/K]": _HEAVY_J_PER_K,
        "Jig-air heat transfer coefficient [W/K]": 1.0,
        "Entropic change [V/K]": 0.0,
    }
    for number, (pair_axes, ohm, tau) in enumerate(pairs, start=1):
        tables += [_table(f"R{number} [Ohm]", pair_axes, ohm), _table(f"C{number} [F]", pair_axes, tau / ohm)]
        parameters[f"Element-{number} initial overpotential [V]"] = 0.0
    exported = {"options": {"number of rc elements": len(pairs)}, "parameters": parameters, "tables": tables}
    if circuit.saturation_v:
        small_signal = _table(f"R{circuit.pairs} [Ohm]", axes, circuit.at(at_soc, at_c, at_a)[0][-1])
        exported["saturation"] = {"element": circuit.pairs, "voltage_v": circuit.saturation_v, "table": small_signal}
    return plain(exported | {"notes": export_notes(model)})


def export_notes(model: CellModel) -> list[str]:
    lost = {
        "makes diffusion linear, so it reads high near empty": model.diffusion,
        "has no hysteresis, so it reads low after a charge": model.ocv.hysteresis_v is not None,
        "saturates its slow pair through `to_pybamm`; its tables alone suit steady loads": model.circuit.saturation_v,
    }
    return [f"The PyBaMM export {what}." for what, present in lost.items() if present]


def to_pybamm(exported: dict[str, Any]) -> tuple[Any, Any]:
    """PyBaMM's model and its parameter values, from `thevenin_parameters`. It needs PyBaMM installed."""
    import pybamm

    def function(table: dict[str, Any]) -> Any:
        axes, values = [np.array(grid) for grid in table["axes"]], np.array(table["values"])
        return lambda *at: pybamm.Interpolant(axes, values, list(at), name=table["name"])

    values = exported["parameters"] | {table["name"]: function(table) for table in exported["tables"]}
    model = pybamm.equivalent_circuit.Thevenin(options=exported["options"])
    if saturation := exported.get("saturation"):
        pair_v = model.variables[f"Element-{saturation['element']} overpotential [V]"]
        level, small_signal = ((pair_v / saturation["voltage_v"]) ** 2 + 1e-12) ** 0.5, function(saturation["table"])
        values[saturation["table"]["name"]] = lambda *at: small_signal(*at) * level / pybamm.sinh(level)
    return model, pybamm.ParameterValues(values)
