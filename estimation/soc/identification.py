"""Identifying a bank of impedance models from logs, each taken at one temperature and one current magnitude.

    upper and middle SOC:   V - OCV = Z(s) I,   Z(s) = R0 + R1 / (1 + s tau1) + R2 / (1 + s tau2)
    low SOC:                V - OCV = Z(V) I,   Z(V) a polynomial of degree 2 or 3, one for each direction

After Jung and Kim (see `multi_model`), from a pseudo-random binary sequence (PRBS) of current. Departures:

- The borders of the regions follow the OCV curve.
- Resistances cannot be negative.
- The higher order or degree is kept only if it takes 10 % off the residual.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import least_squares, nnls

from estimation.errors import InputError
from estimation.rest_currents import PRBS_REST_C_RATE
from estimation.series import FloatArray, Series
from estimation.soc.bank import Curve, ModelBank, OperatingPoint, TransferFunction, VoltagePolynomial
from estimation.soc.multi_model import tustin_lag
from estimation.soc.samples import Samples

REST_SHARE_OF_PEAK = 0.05
SAME_TEMPERATURE_C = 4.0
SAME_CURRENT_SHARE = 0.1
FEWEST_SAMPLES = 20
FEWEST_CURRENT_STEPS = 4
# The higher order or degree is kept only if it takes this much off the residual.
WORTHWHILE_GAIN = 0.1
_REGION_NAMES = {
    "upper": "upper region",
    "middle": "middle region",
    "low_discharge": "low region on discharge",
    "low_charge": "low region on charge",
}


@dataclass(frozen=True, eq=False)
class Excitation:
    """A log with its operating point, and at each sample its SOC and the terminal voltage less the OCV."""

    log: Series
    temperature_c: float
    current_a: float
    soc_percent: FloatArray
    drop_v: FloatArray


def region_borders(curve: Curve) -> tuple[float, float]:
    """The SOCs that part the low, middle and upper regions: the OCV curve's knee, and halfway from there to full."""
    slope = np.diff(np.interp(np.arange(101.0), *curve))
    knee = float(np.clip(np.argmax(slope < 2 * np.median(slope)), 5, 25))
    return knee, (knee + 100) / 2


def excitation_of(log: Series, curve: Curve, capacity_ah: float) -> Excitation:
    """SOC is read off the opening rest and counted from there."""
    magnitude_a = np.abs(log.current_a)
    loaded = magnitude_a > max(PRBS_REST_C_RATE * capacity_ah, REST_SHARE_OF_PEAK * magnitude_a.max())
    if not loaded.any():
        raise InputError(f"{log.name}: no current flows, so there is no impedance to identify.")
    if loaded[0]:
        raise InputError(f"{log.name}: the first row is under load. Start from rest, which gives the SOC.")
    current_a = float(np.median(magnitude_a[loaded]))
    if np.mean(np.abs(magnitude_a[loaded] / current_a - 1) < SAME_CURRENT_SHARE) < 0.8:
        raise InputError(
            f"{log.name}: the current ranges from {magnitude_a[loaded].min():.3g} to {magnitude_a.max():.3g} A. "
            "A bank needs one current magnitude a file; `cellgrade fit` takes mixed loads."
        )
    rest_v = np.median(log.voltage_v[: np.argmax(loaded)][-5:])
    curve_soc, curve_v = curve
    if not 0.95 * curve_v[0] < rest_v < 1.05 * curve_v[-1]:
        raise InputError(
            f"{log.name}: it rests at {rest_v:.4g} V, off the model's OCV of {curve_v[0]:.4g} to {curve_v[-1]:.4g} V."
        )
    soc_percent = np.interp(rest_v, curve_v, curve_soc) + 100 * replace(log, net_ah=None).charge_ah() / capacity_ah
    temperature_c = float(np.median(Samples.of(log).temperature_c))
    return Excitation(log, temperature_c, current_a, soc_percent, log.voltage_v - np.interp(soc_percent, *curve))


def _transfer_function(tests: Sequence[Excitation], curve: Curve, low: float, high: float) -> TransferFunction | None:
    """Output-error least squares between two SOCs. None if the logs do not excite the battery enough there.

    Only the time constants are searched for; the resistances follow by NNLS (variable projection).
    """
    parts = [(test, rows) for test in tests if (rows := (test.soc_percent >= low) & (test.soc_percent < high)).any()]
    steps = sum(np.sum(np.abs(np.diff(test.log.current_a[rows])) > test.current_a / 2) for test, rows in parts)
    if steps < FEWEST_CURRENT_STEPS or sum(rows.sum() for _, rows in parts) < FEWEST_SAMPLES:
        return None
    drop_v = np.concatenate([test.drop_v[rows] for test, rows in parts])
    current_a = np.concatenate([test.log.current_a[rows] for test, rows in parts])
    soc_percent = np.concatenate([test.soc_percent[rows] for test, rows in parts])
    slope = np.mean(np.interp(soc_percent + 1, *curve) - np.interp(soc_percent - 1, *curve)) / 2

    def solve(log_taus: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The resistances, and the residuals in millivolts."""
        lags = [
            np.concatenate([tustin_lag(test.log.time_s, test.log.current_a, tau_s)[rows] for test, rows in parts])
            for tau_s in np.exp(log_taus)
        ]
        basis = np.column_stack([current_a, *lags])
        resistances_ohm = nnls(basis, drop_v)[0]
        return resistances_ohm, 1000 * (basis @ resistances_ohm - drop_v)

    longest_s = max(np.ptp(test.log.time_s) for test, _ in parts)
    bounds = np.log([max(longest_s / len(drop_v) / 2, 0.01), max(longest_s / 2, 1.0)])

    def fit(starts: Sequence[float]) -> TransferFunction:
        """With a pair for each start, which is a place between the bounds, from 0 to 1."""
        found = least_squares(lambda x: solve(x)[1], np.interp(starts, [0, 1], bounds), bounds=bounds, ftol=1e-4)
        log_taus = np.sort(found.x)
        resistances_ohm, residual_mv = solve(log_taus)
        return TransferFunction(
            **dict(zip(("r0_ohm", "r1_ohm", "r2_ohm"), resistances_ohm, strict=False)),
            **dict(zip(("tau1_s", "tau2_s"), np.exp(log_taus), strict=False)),
            residual_v=np.sqrt(np.mean(residual_mv**2)) / 1000,
            soc_percent=soc_percent.mean(),
            slope_v_per_percent=slope,
        )

    first, second = fit([0.5]), fit([0.3, 0.7])
    return second if second.residual_v < (1 - WORTHWHILE_GAIN) * first.residual_v else first


def _polynomial(tests: Sequence[Excitation], below_percent: float, sign: int) -> VoltagePolynomial | None:
    """Z(V) below an SOC, on charge (`sign` 1) or discharge (-1). None with too few samples."""
    samples = [
        np.column_stack([test.log.voltage_v, test.log.current_a, test.drop_v])[
            (test.soc_percent < below_percent) & (sign * test.log.current_a > test.current_a / 2)
        ]
        for test in tests
    ]
    voltage_v, current_a, drop_v = np.concatenate(samples).T
    if len(np.unique(voltage_v)) < FEWEST_SAMPLES:
        return None

    def fit(degree: int) -> VoltagePolynomial:
        found = Polynomial.fit(voltage_v, drop_v / current_a, degree, w=np.abs(current_a))
        ascending = found.convert().coef
        return VoltagePolynomial(
            coefficients=tuple(np.pad(ascending, (0, 4 - len(ascending)))[::-1]),
            span_v=(voltage_v.min(), voltage_v.max()),
            residual_v=np.sqrt(np.mean((found(voltage_v) * current_a - drop_v) ** 2)),
        )

    quadratic, cubic = fit(2), fit(3)
    return cubic if cubic.residual_v < (1 - WORTHWHILE_GAIN) * quadratic.residual_v else quadratic


def _cluster_medians(values: Sequence[float], same: Callable[[float, float], bool]) -> FloatArray:
    """An axis of the bank: the median of each cluster of values."""
    groups: list[list[float]] = []
    for value in sorted(values):
        if groups and same(groups[-1][0], value):
            groups[-1].append(value)
        else:
            groups.append([value])
    return np.array([np.median(group) for group in groups])


def _dc_polynomial(function: TransferFunction) -> VoltagePolynomial:
    """A constant Z(V), at the transfer function's DC resistance."""
    return VoltagePolynomial(coefficients=(0, 0, 0, function.r0_ohm + function.r1_ohm + function.r2_ohm), span_v=(0, 0))


def identify_bank(tests: Sequence[Excitation], curve: Curve, capacity_ah: float) -> ModelBank:
    """A model that no log covers is borrowed from the nearest operating point, and the bank says so."""
    low, upper = region_borders(curve)
    temperatures_c = _cluster_medians([test.temperature_c for test in tests], lambda a, b: b - a < SAME_TEMPERATURE_C)
    currents_a = _cluster_medians([test.current_a for test in tests], lambda a, b: b / a - 1 < SAME_CURRENT_SHARE)
    at_node = defaultdict(list)
    for test in tests:
        row, column = np.abs(temperatures_c - test.temperature_c).argmin(), np.abs(currents_a - test.current_a).argmin()
        at_node[int(row), int(column)].append(test)

    # By field of `OperatingPoint`.
    fitters: dict[str, Callable[[Sequence[Excitation]], Any]] = {
        "upper": lambda group: _transfer_function(group, curve, upper, np.inf),
        "middle": lambda group: _transfer_function(group, curve, low, upper),
        "low_discharge": lambda group: _polynomial(group, low, -1),
        "low_charge": lambda group: _polynomial(group, low, +1),
    }
    found = {
        kind: {node: model for node, group in at_node.items() if (model := fitter(group))}
        for kind, fitter in fitters.items()
    }
    if not found["upper"] and not found["middle"]:
        names = ", ".join(dict.fromkeys(test.log.name for test in tests))
        raise InputError(
            f"{names}: no log has a pseudo-random current above {low:g} % SOC "
            f"(at least {FEWEST_CURRENT_STEPS} steps in one region)."
        )
    total = len(temperatures_c) * len(currents_a)
    warnings = [
        f"The logs give {len(models)} of the {total} models of the {_REGION_NAMES[kind]}; the rest are borrowed."
        for kind, models in found.items()
        if len(models) < total
    ]
    found["upper"], found["middle"] = found["upper"] or found["middle"], found["middle"] or found["upper"]
    for kind in ("low_discharge", "low_charge"):
        found[kind] = found[kind] or {node: _dc_polynomial(model) for node, model in found["middle"].items()}

    def nearest(models: dict[tuple[int, int], Any], row: int, column: int) -> Any:
        # Impedance changes more with temperature than with current.
        return models[min(models, key=lambda node: (abs(node[0] - row), abs(node[1] - column)))]

    return ModelBank(
        capacity_ah=capacity_ah,
        low_below_percent=low,
        upper_from_percent=upper,
        temperatures_c=tuple(temperatures_c),
        currents_a=tuple(currents_a),
        points=tuple(
            tuple(
                OperatingPoint(**{kind: nearest(models, row, column) for kind, models in found.items()})
                for column in range(len(currents_a))
            )
            for row in range(len(temperatures_c))
        ),
        warnings=tuple(warnings),
    )
