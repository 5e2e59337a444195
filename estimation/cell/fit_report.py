"""What a fit says of itself: residuals, the uncertainty of each parameter, and what the data could not resolve."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimation.cell.layout import ELECTROLYTE_TAU_S, Layout
from estimation.cell.model import CellModel
from estimation.cell.records import IDLE_C_RATE
from estimation.cell.solver import Solution
from estimation.cell.timeline import measured_temperature_c
from estimation.cell.unknowns import Surface
from estimation.plain import plain
from estimation.series import FloatArray, Series
from estimation.version import VERSION

REPORTED_SOC_PERCENT = np.arange(10.0, 101.0, 10.0)
# A parameter is unresolved if its 95 % interval reaches beyond this factor either way.
_RESOLVED_FACTOR = 2.0
_NEAR_SOC_PERCENT = 6.0
_NEAR_K = 8.0
SLOWEST_EDGE_S = 15.0
_POOR_FIT_V = 0.04


def _spread(solution: Solution, temperature_c: float, *terms: tuple[Surface, int]) -> FloatArray:
    """The 95 % half-width of a signed sum of logarithmic surfaces, at each reported SOC."""
    slopes = np.zeros((len(REPORTED_SOC_PERCENT), len(solution.covariance)))
    for surface, sign in terms:
        columns, weights = surface.basis(np.full_like(REPORTED_SOC_PERCENT, temperature_c), REPORTED_SOC_PERCENT)
        slopes[:, columns] += sign * weights
    return 1.96 * np.sqrt(np.einsum("ij,jk,ik->i", slopes, solution.covariance, slopes))


def _loaded_near(layout: Layout, temperature_c: float) -> np.ndarray:
    near = np.zeros(len(REPORTED_SOC_PERCENT), dtype=bool)
    for record in layout.guess.records:
        if abs(np.median(record.temperature_c[:20]) - temperature_c) <= _NEAR_K:
            loaded = (np.abs(record.current_a) > IDLE_C_RATE * layout.guess.capacity_ah) & (record.share > 0)
            near |= (np.abs(record.soc_percent[loaded, None] - REPORTED_SOC_PERCENT) <= _NEAR_SOC_PERCENT).any(axis=0)
    return near


def _parameters(model: CellModel, solution: Solution, temperature_c: float, current_a: float) -> Iterator[Any]:
    """The name, values and spread of each parameter, and where and why the sampling hides it."""
    layout = solution.response.layout
    resistance_ohm, tau_s = model.circuit.at(REPORTED_SOC_PERCENT, temperature_c, current_a)
    edge_s = layout.edge_s
    no_edge = [(edge_s is None or edge_s > SLOWEST_EDGE_S, "no step of current is sampled soon enough to show it")]
    yield "r0_ohm", resistance_ohm[0], _spread(solution, temperature_c, (layout.elements[0].resistance, 1)), no_edge
    for number, element in enumerate(layout.elements[1:], start=1):
        assert element.tau
        r, tau, tau_values = (element.resistance, 1), (element.tau, 1), tau_s[number - 1]
        held = layout.slow_tau_held and number == model.circuit.pairs
        hidden = [
            *no_edge,
            (tau_values < (edge_s or 0) / 2, f"it settles between samples {edge_s or 0:.2g} s apart"),
            (held, f"with no sustained load it cannot be told from diffusion, and is held at {ELECTROLYTE_TAU_S:g} s"),
        ]
        yield f"r{number}_ohm", resistance_ohm[number], _spread(solution, temperature_c, r), no_edge
        yield f"tau{number}_s", tau_values, _spread(solution, temperature_c, tau), hidden
        spread = _spread(solution, temperature_c, tau, (element.resistance, -1))
        yield f"c{number}_f", tau_values / resistance_ohm[number], spread, hidden


def _table(model: CellModel, solution: Solution, temperature_c: float, current_a: float) -> dict[str, Any]:
    table: dict[str, Any] = {
        "temperature_c": temperature_c,
        "current_a": current_a,
        "soc_percent": REPORTED_SOC_PERCENT,
    }
    untested = (~_loaded_near(solution.response.layout, temperature_c), "no load was logged there")
    uncertainty, unresolved = {}, []
    for name, values, spread, hidden in _parameters(model, solution, temperature_c, current_a):
        loose = (
            spread > np.log(_RESOLVED_FACTOR),
            f"the data leave it open by more than a factor of {_RESOLVED_FACTOR:g}",
        )
        known = np.ones(len(values), dtype=bool)
        for where, reason in (untested, *hidden, loose):
            if (lost := known & where).any():
                unresolved.append({"parameter": name, "soc_percent": REPORTED_SOC_PERCENT[lost], "reason": reason})
                known &= ~lost
        table[name] = np.where(known, values, np.nan)
        uncertainty[name] = np.where(known, values * np.expm1(spread), np.nan)
    return table | {"uncertainty": uncertainty, "unresolved": unresolved}


def _residuals(model: CellModel, solution: Solution) -> Iterator[dict[str, Any]]:
    """By log, over time, and again for the time under load, which long rests would otherwise hide."""
    records = solution.response.layout.guess.records
    for name in dict.fromkeys(record.name for record in records):
        own = [record for record in records if record.name == name]
        errors_v = np.concatenate([solution.response.voltage_v(record) - record.voltage_v for record in own])
        seconds = np.concatenate([(record.span_s + 1e-6) * (record.share > 0) for record in own])
        loaded_s = seconds * (np.abs(np.concatenate([r.current_a for r in own])) > IDLE_C_RATE * model.capacity_ah)
        yield {
            "name": name,
            "temperature_c": np.median(own[0].temperature_c[:20]),
            "rms_v": np.sqrt(np.average(errors_v**2, weights=seconds)),
            "loaded_rms_v": np.sqrt(np.average(errors_v**2, weights=loaded_s)) if loaded_s.any() else None,
        }


def _warnings(
    model: CellModel, layout: Layout, logs: Sequence[Series], residuals: list[dict[str, Any]]
) -> Iterator[str]:
    yield from layout.guess.warnings
    if unknown := [log.name for log in logs if measured_temperature_c(log) is None]:
        yield f"No temperature was logged in {', '.join(unknown)}: 25 °C is assumed."
    if not layout.sustained:
        yield "No log holds a sustained load, so the response to one is inferred. Add a discharge at about 1C."
    for residual in residuals:
        if (rms_v := residual["loaded_rms_v"] or residual["rms_v"]) > _POOR_FIT_V * model.spec.series:
            yield f"The model misses {residual['name']} by {1000 * rms_v:.0f} mV RMS under load."


def describe_fit(model: CellModel, solution: Solution, logs: Sequence[Series]) -> dict[str, Any]:
    layout = solution.response.layout
    tested = {}
    for name in ("soc_percent", "temperature_c", "current_a"):
        values = np.concatenate([getattr(record, name) for record in layout.guess.records])
        tested[name] = [values.min(), values.max()]
    current_a = -min(model.capacity_ah, np.abs(tested["current_a"]).max())
    residuals = list(_residuals(model, solution))
    diffusion_factor = None
    if layout.diffusion:
        diffusion_factor = np.exp(1.96 * np.sqrt(np.diag(solution.covariance)[layout.diffusion.columns][0]))
    return plain(
        {
            "method": f"{model.circuit.pairs}RC" + (" with diffusion" if model.diffusion else ""),
            "software_version": VERSION,
            "rms_v": np.sqrt(np.mean([residual["rms_v"] ** 2 for residual in residuals])),
            "logs": residuals,
            "tested": tested,
            "parameters": [_table(model, solution, temperature_c, current_a) for temperature_c in layout.tested_c],
            "diffusion_time_uncertainty_factor": diffusion_factor,
            "warnings": list(_warnings(model, layout, logs, residuals)),
        }
    )
