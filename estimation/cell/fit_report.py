"""A fit's report: residuals, the uncertainty of each parameter, and what the data could not resolve."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation.cell.layout import ELECTROLYTE_TAU_S, Element, Layout, start_c
from estimation.cell.model import CellModel
from estimation.cell.solver import Solution
from estimation.cell.timeline import measured_temperature_c
from estimation.cell.unknowns import Surface
from estimation.plain import plain
from estimation.rest_currents import IDLE_C_RATE
from estimation.series import FloatArray, Series
from estimation.stats import COVERAGE_FACTOR
from estimation.version import VERSION

REPORTED_SOC_PERCENT = np.arange(10.0, 101.0, 10.0)
# A parameter is unresolved if its 95 % interval reaches beyond this factor either way.
_RESOLVED_FACTOR = 2.0
_NEAR_SOC_PERCENT = 6.0
_NEAR_K = 8.0
SLOWEST_EDGE_S = 15.0
_POOR_FIT_V = 0.04


class _Parameter(NamedTuple):
    name: str
    # At each reported SOC: its value, and the derivatives of its logarithm by every unknown.
    values: FloatArray
    log_jacobian: FloatArray
    # Where the data cannot show it (a mask, or one flag for all SOCs), and why.
    unobservable: list[tuple[Any, str]]


def _jacobian(solution: Solution, surface: Surface, *points: FloatArray) -> FloatArray:
    """The derivatives of a surface at each reported SOC by every unknown."""
    jacobian = np.zeros((len(REPORTED_SOC_PERCENT), len(solution.covariance)))
    columns, weights = surface.basis(*points)
    jacobian[:, columns] = weights
    return jacobian


def _resistance_jacobian(
    solution: Solution, element: Element, temperature_c: FloatArray, current_a: float
) -> FloatArray:
    soc = REPORTED_SOC_PERCENT
    _, current_exponent = solution.response.resistance(element, soc, temperature_c, np.full_like(soc, current_a))
    jacobian = (1 + current_exponent[:, None]) * _jacobian(solution, element.resistance, temperature_c, soc)
    if element.butler_volmer:
        jacobian += current_exponent[:, None] * _jacobian(solution, element.butler_volmer, soc)
    return jacobian


def _loaded_near(layout: Layout, temperature_c: float) -> np.ndarray:
    near = np.zeros(len(REPORTED_SOC_PERCENT), dtype=bool)
    for record in layout.guess.records:
        if abs(start_c(record) - temperature_c) <= _NEAR_K:
            loaded = (np.abs(record.current_a) > IDLE_C_RATE * layout.guess.capacity_ah) & (record.weight > 0)
            near |= (np.abs(record.soc_percent[loaded, None] - REPORTED_SOC_PERCENT) <= _NEAR_SOC_PERCENT).any(axis=0)
    return near


def _parameters(model: CellModel, solution: Solution, temperature_c: float, current_a: float) -> Iterator[_Parameter]:
    layout = solution.response.layout
    resistance_ohm, tau_s = model.circuit.settled_at(REPORTED_SOC_PERCENT, temperature_c, current_a)
    edge_s = layout.edge_s
    no_edge = [(edge_s is None or edge_s > SLOWEST_EDGE_S, "no step of current is sampled soon enough to show it")]
    at_c = np.full_like(REPORTED_SOC_PERCENT, temperature_c)
    yield _Parameter(
        "r0_ohm", resistance_ohm[0], _resistance_jacobian(solution, layout.elements[0], at_c, current_a), no_edge
    )
    for number, element in enumerate(layout.elements[1:], start=1):
        assert element.tau
        r_jacobian, tau_values = _resistance_jacobian(solution, element, at_c, current_a), tau_s[number - 1]
        tau_jacobian = _jacobian(solution, element.tau, at_c, REPORTED_SOC_PERCENT)
        if element.saturation and model.circuit.saturation_v:
            # Saturation takes the same share off R and tau, and that share depends on R over the saturation voltage.
            level = max(abs(current_a), 1e-9) * resistance_ohm[number][:, None] / model.circuit.saturation_v
            drive_jacobian = r_jacobian - _jacobian(solution, element.saturation, REPORTED_SOC_PERCENT)
            share_jacobian = (np.tanh(level) / level - 1) * drive_jacobian
            r_jacobian, tau_jacobian = r_jacobian + share_jacobian, tau_jacobian + share_jacobian
        held = layout.slow_tau_held and number == model.circuit.pairs
        unobservable = [
            *no_edge,
            (tau_values < (edge_s or 0) / 2, f"it settles between samples {edge_s or 0:.2g} s apart"),
            (held, f"with no sustained load it cannot be told from diffusion, and is held at {ELECTROLYTE_TAU_S:g} s"),
        ]
        yield _Parameter(f"r{number}_ohm", resistance_ohm[number], r_jacobian, no_edge)
        yield _Parameter(f"tau{number}_s", tau_values, tau_jacobian, unobservable)
        yield _Parameter(f"c{number}_f", tau_values / resistance_ohm[number], tau_jacobian - r_jacobian, unobservable)


def _table(model: CellModel, solution: Solution, temperature_c: float, current_a: float) -> dict[str, Any]:
    table: dict[str, Any] = {
        "temperature_c": temperature_c,
        "current_a": current_a,
        "soc_percent": REPORTED_SOC_PERCENT,
    }
    untested = (~_loaded_near(solution.response.layout, temperature_c), "no load was logged there")
    uncertainty, unresolved = {}, []
    for name, values, jacobian, unobservable in _parameters(model, solution, temperature_c, current_a):
        log_sigma = np.sqrt(np.abs((jacobian @ solution.covariance * jacobian).sum(axis=1)))
        log_half_width = np.minimum(COVERAGE_FACTOR * log_sigma, 10)
        too_uncertain = (
            log_half_width > np.log(_RESOLVED_FACTOR),
            f"the data leave it open by more than a factor of {_RESOLVED_FACTOR:g}",
        )
        resolved = np.ones(len(values), dtype=bool)
        for where, reason in (untested, *unobservable, too_uncertain):
            if (newly_unresolved := resolved & where).any():
                unresolved.append(
                    {"parameter": name, "soc_percent": REPORTED_SOC_PERCENT[newly_unresolved], "reason": reason}
                )
                resolved &= ~newly_unresolved
        table[name] = np.where(resolved, values, np.nan)
        uncertainty[name] = np.where(resolved, values * np.expm1(log_half_width), np.nan)
    return table | {"uncertainty": uncertainty, "unresolved": unresolved}


def _residuals(model: CellModel, solution: Solution) -> Iterator[dict[str, Any]]:
    """Each log's time-weighted RMS error: overall, and under load alone, since long rests dilute the first."""
    records = solution.response.layout.guess.records
    for name in dict.fromkeys(record.name for record in records):
        own = [record for record in records if record.name == name]
        errors_v = np.concatenate([solution.response.voltage_v(record) - record.voltage_v for record in own])
        seconds = np.concatenate([(record.span_s + 1e-6) * (record.weight > 0) for record in own])
        loaded_s = seconds * (np.abs(np.concatenate([r.current_a for r in own])) > IDLE_C_RATE * model.capacity_ah)
        yield {
            "name": name,
            "temperature_c": start_c(own[0]),
            "rms_v": np.sqrt(np.average(errors_v**2, weights=seconds)),
            "loaded_rms_v": np.sqrt(np.average(errors_v**2, weights=loaded_s)) if loaded_s.any() else None,
        }


def _warnings(
    model: CellModel, layout: Layout, logs: Sequence[Series], residuals: list[dict[str, Any]]
) -> Iterator[str]:
    yield from layout.guess.warnings
    if unknown := [log.name for log in logs if measured_temperature_c(log) is None]:
        yield f"No temperature was logged in {', '.join(unknown)}: 25 °C is assumed."
    if not layout.loaded:
        yield "No log holds a load above C/4, so the resistances are little more than typical values."
    elif not layout.sustained:
        where = " at every temperature" if len(layout.loaded_c) > 1 else ""
        yield f"No sustained load was logged{where}, so the response to one is inferred. Add a discharge at about 1C."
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
        variance = np.diag(solution.covariance)[layout.diffusion.columns][0]
        diffusion_factor = np.exp(COVERAGE_FACTOR * np.sqrt(variance))
    return plain(
        {
            "method": f"{model.circuit.pairs}RC" + (" with diffusion" if model.diffusion else ""),
            "software_version": VERSION,
            "rms_v": np.sqrt(np.mean([residual["rms_v"] ** 2 for residual in residuals])),
            "logs": residuals,
            "tested": tested,
            "saturation_v": model.circuit.saturation_v,
            "parameters": [_table(model, solution, temperature_c, current_a) for temperature_c in layout.loaded_c],
            "diffusion_time_uncertainty_factor": diffusion_factor,
            "warnings": list(_warnings(model, layout, logs, residuals)),
        }
    )
