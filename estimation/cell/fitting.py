"""A cell model from whatever the logs hold: slow curves, discharges at several rates, pulses or drive cycles.

The model is that of `step`. Its parameters are the maximum a posteriori estimate (`solver`) under smooth priors over
SOC and temperature (`layout`). Saturation and diffusion are each kept or left out by comparing the fits' costs.

Lee and Lee take each element as a fixed share of one impedance table, and Jung et al. fit constant-current discharges
alone. Here no log is classified: each is put on one SOC axis, and one model is fitted to all their samples at once.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation.cell.first_guess import SOC_PERCENT, first_guess
from estimation.cell.fit_report import describe_fit
from estimation.cell.layout import CIRCUIT_SOC_PERCENT, Layout
from estimation.cell.model import CellModel
from estimation.cell.records import STEP_C_RATE
from estimation.cell.response import Response
from estimation.cell.solver import anchor_ocv, solve
from estimation.cell.tables import Circuit, Ocv, OcvShift, axis
from estimation.cell.thermal_fit import fit_thermal
from estimation.errors import InputError
from estimation.ocv.curve import isotonic
from estimation.series import Series
from estimation.spec import CellSpec, check_voltage_range

_TABLE_C_RATES = axis(0.001, 0.25, 0.5, 1, 1.5, 2, 3, 4.5, 7, 10, 15, 25)
_FEWEST_SAMPLES = 20
# The ratio of costs at which one fit counts as clearly better than another.
_CLEARLY_BETTER = 0.8
# Costs are chi-squared. The two forms of the slow pair have equally many unknowns, and steady loads fit both alike.
_SIGNIFICANT_COST = 4.0


def _ocv(response: Response) -> Ocv:
    """The fitted branches, made monotonic, at the tested temperature nearest 25 °C, and the shift to each other."""
    layout = response.layout
    discharge_v, half_gap_v = response.branches_v(SOC_PERCENT)
    shift_v = np.zeros((1, len(SOC_PERCENT)))
    if layout.shift:
        shift_v = layout.shift.at(response.unknowns, layout.tested_c[:, None], SOC_PERCENT)
    curves_v = np.array([isotonic(discharge_v + half_gap_v + row_v) for row_v in shift_v])
    discharge_v = discharge_v + shift_v[np.argmin(np.abs(layout.tested_c - 25))]
    discharge_v, charge_v = isotonic(discharge_v).clip(0), isotonic(discharge_v + 2 * half_gap_v).clip(0)
    mean_v = (charge_v + discharge_v) / 2
    shift = OcvShift(axis(0), layout.tested_c, (curves_v - mean_v)[None]) if layout.shift else None
    return Ocv(SOC_PERCENT, mean_v, np.maximum(charge_v - mean_v, 0) if layout.half_gap else None, shift)


def _circuit(response: Response) -> Circuit:
    layout = response.layout
    # The dependence on current is not extrapolated far beyond the largest current that was tested.
    largest_a = max(np.abs(record.current_a).max() for record in layout.guess.records)
    sizes_a = _TABLE_C_RATES * layout.guess.capacity_ah
    sizes_a = sizes_a[: np.searchsorted(sizes_a, largest_a) + 1]
    current_a = np.r_[-sizes_a[::-1], sizes_a]
    at_c, at_a, at_soc = np.meshgrid(layout.temperature_c, current_a, CIRCUIT_SOC_PERCENT, indexing="ij")
    resistance_ohm = np.array([response.resistance(element, at_soc, at_c, at_a)[0] for element in layout.elements])
    tau_s = np.exp([element.tau.at(response.unknowns, at_c, at_soc) for element in layout.elements if element.tau])
    tables = np.clip(resistance_ohm, 1e-12, 1e9), np.clip(tau_s, 1e-9, 1e9)
    saturation_v = response.saturation_v(layout.elements[-1])
    return Circuit(CIRCUIT_SOC_PERCENT, *tables, layout.temperature_c, current_a, saturation_v=saturation_v)


def fit_model(logs: Sequence[Series], spec: CellSpec, pairs: int = 2, *, diffusion: bool = True) -> CellModel:
    """R0 and one or two RC pairs over SOC, temperature and current. `diffusion=False` fits the linear ladder alone."""
    if pairs not in (1, 2):
        raise InputError(f"A circuit has one or two RC pairs, not {pairs}.")
    for log in logs:
        check_voltage_range(log, spec)
    usable = [log for log in logs if len(log) >= _FEWEST_SAMPLES and log.time_s[-1] > log.time_s[0]]
    if not any(np.abs(log.current_a).max() > STEP_C_RATE / 4 * spec.rated_ah for log in usable):
        names = ", ".join(log.name for log in logs) or "No logs"
        raise InputError(f"{names}: a fit needs at least {_FEWEST_SAMPLES} samples, with current flowing in some.")
    guess = first_guess(usable, spec)
    guess.warnings.extend(f"{log.name} has too few samples and was left out." for log in logs if log not in usable)
    solution = solve(Layout(guess, spec.series, pairs, diffusion=False))
    saturation = False
    if diffusion and solution.response.layout.sustained:
        other = solve(Layout(guess, spec.series, pairs, diffusion=False, saturation=True))
        if saturation := other.cost < solution.cost - _SIGNIFICANT_COST:
            solution = other
    if diffusion and solution.response.layout.loaded:
        other = solve(Layout(guess, spec.series, pairs, diffusion=True, saturation=saturation))
        # Sustained loads identify the ladder, so diffusion must fit clearly better. With pulses alone it is preferred.
        allowed = _CLEARLY_BETTER if other.response.layout.sustained else 1 / _CLEARLY_BETTER
        if other.cost < allowed * solution.cost:
            solution = other
    solution = anchor_ocv(solution)
    response = solution.response
    ocv, losses = _ocv(response), []
    for record in guess.records:
        open_circuit_v = ocv.at(response.surface_percent(record), record.temperature_c, record.branch)
        losses.append((record, record.current_a * (record.voltage_v - open_circuit_v) * (record.weight > 0)))
    model = CellModel(
        spec, guess.capacity_ah, ocv, _circuit(response), fit_thermal(losses), diffusion=response.diffusion()
    )
    return replace(model, fit=describe_fit(model, solution, usable))
