"""Analytic forms of one cell's OCV curve. FORMULAS has their equations, with SOC as a fraction and OCV in volts.

The arctangent and Gaussian is that of Lee and Lee, "The Implementation of a Battery Simulator with Atypical
Characteristics of Batteries". The exponential and cubic is Chen and Rincón-Mora's, as Lee and Lee quote it.

Departures: Chen's coefficients are fitted, where the paper fixes them, and every form minimises the error in voltage,
so that their errors compare. The linear coefficients are solved for at each step of a search over the others
(variable projection).
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from estimation.errors import InputError
from estimation.ocv.descent import grid_search, levenberg_marquardt
from estimation.series import FloatArray

FORMULAS = {
    "arctangent-gaussian": "SOC = p1 atan(p2 OCV + p3) + p4 + p5 exp(-(OCV - p6)^2 / p7^2)",
    "chen": "OCV = k0 exp(-k1 SOC) + k2 + k3 SOC + k4 SOC^2 + k5 SOC^3",
    "exponential-polynomial": "SOC = b1 exp(b2 x) + a0 + a1 x + ... + a6 x^6, where x = (OCV - centre) / half_range",
}
# Chen and Rincón-Mora's own cell, as Lee and Lee quote it.
CHEN_COEFFICIENTS = {"k0": -1.031, "k1": 35.0, "k2": 3.685, "k3": 0.2156, "k4": -0.1178, "k5": 0.3201}
FEWEST_POINTS = 12
# With a smaller exponent the polynomial can imitate the exponential, and the coefficients are not determined.
_EXPONENTS = np.linspace(4, 15, 6)
_DIFFERENCE = 1e-3

Parameters = dict[str, float]


@dataclass(frozen=True)
class FittedForm:
    name: str
    formula: str
    parameters: Parameters
    # The voltages that it was fitted over. A form that gives SOC is inverted within them.
    range_v: tuple[float, float]
    rms_v: float
    max_error_v: float

    def voltage_v(self, soc_percent: FloatArray) -> FloatArray:
        return form_voltage_v(self.name, self.parameters, soc_percent, self.range_v)


def _arctangent_terms(voltage_v: FloatArray, p2: float, p3: float, p6: float, p7: float) -> FloatArray:
    gaussian = np.exp(-(((voltage_v - p6) / p7) ** 2))
    return np.column_stack([np.arctan(p2 * voltage_v + p3), np.ones_like(voltage_v), gaussian])


def _chen_terms(soc: FloatArray, k1: float) -> FloatArray:
    return np.column_stack([np.exp(-k1 * soc), np.vander(soc, 4, increasing=True)])


def _polynomial_terms(x: FloatArray, b2: float) -> FloatArray:
    return np.column_stack([np.exp(b2 * x), np.vander(x, 7, increasing=True)])


def form_voltage_v(name: str, p: Parameters, soc_percent: FloatArray, range_v: tuple[float, float]) -> FloatArray:
    if name == "chen":
        return _chen_terms(soc_percent / 100, p["k1"]) @ [p[key] for key in ("k0", "k2", "k3", "k4", "k5")]
    voltage_v = np.linspace(*range_v, 1000)
    if name == "arctangent-gaussian":
        soc = _arctangent_terms(voltage_v, p["p2"], p["p3"], p["p6"], p["p7"]) @ [p["p1"], p["p4"], p["p5"]]
    else:
        terms = _polynomial_terms((voltage_v - p["centre"]) / p["half_range"], p["b2"])
        soc = terms @ [p["b1"], *(p[f"a{power}"] for power in range(7))]
    # Sorting changes nothing where the form rises, and gives it an inverse where it doubles back.
    return np.interp(soc_percent / 100, np.sort(soc), voltage_v)


def _solve(terms: FloatArray, target: FloatArray, weights: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """Weighted linear least squares: the coefficients, and the weighted residuals."""
    coefficients = np.linalg.lstsq(terms * weights[:, None], target * weights, rcond=1e-9)[0]
    return coefficients, (terms @ coefficients - target) * weights


def _squared_error(terms: FloatArray, target: FloatArray, weights: FloatArray) -> float:
    return float(np.sum(_solve(terms, target, weights)[1] ** 2))


class _WeightedCurve(NamedTuple):
    soc: FloatArray
    voltage_v: FloatArray
    weights: FloatArray


def _weighted_for_voltage(soc: FloatArray, voltage_v: FloatArray) -> _WeightedCurve:
    """Points, and weights that turn an error in SOC into one in voltage, so that all forms minimise the same thing.

    Points are added on the steep ends, where a form in voltage would otherwise be unconstrained.
    """
    added = np.interp(np.linspace(voltage_v[0], voltage_v[-1], 40), voltage_v, soc)
    dense = np.unique(np.round(np.concatenate([soc, added]), 5))
    dense_v = np.interp(dense, soc, voltage_v)
    # An error in SOC reaches some way along the curve, so a plateau is weighted by the slope around it.
    slope_v = (np.interp(dense + 0.03, soc, voltage_v) - np.interp(dense - 0.03, soc, voltage_v)) / 0.06
    slope_v = np.maximum(slope_v, np.gradient(dense_v, dense))
    return _WeightedCurve(dense, dense_v, np.maximum(slope_v, 0.05) * np.sqrt(np.gradient(dense)))


def _fit_chen(soc: FloatArray, voltage_v: FloatArray) -> Parameters:
    even = np.ones_like(soc)
    k1 = grid_search(lambda k: _squared_error(_chen_terms(soc, k), voltage_v, even), np.geomspace(2, 150, 15), zooms=7)
    k0, *cubic = _solve(_chen_terms(soc, k1), voltage_v, even)[0]
    return dict(zip(CHEN_COEFFICIENTS, (k0, k1, *cubic), strict=True))


def _fit_polynomial(soc: FloatArray, voltage_v: FloatArray) -> Parameters:
    soc, voltage_v, weights = _weighted_for_voltage(soc, voltage_v)
    # Sixth powers of a raw voltage would need every digit of a double.
    centre, half_range = (voltage_v[0] + voltage_v[-1]) / 2, np.ptp(voltage_v) / 2
    x = (voltage_v - centre) / half_range

    def squared_error(b2: float) -> float:
        return _squared_error(_polynomial_terms(x, b2), soc, weights)

    b2 = min((grid_search(squared_error, sign * _EXPONENTS) for sign in (-1, 1)), key=squared_error)
    b1, *powers = _solve(_polynomial_terms(x, b2), soc, weights)[0]
    polynomial = {f"a{power}": value for power, value in enumerate(powers)}
    return {"b1": b1, "b2": b2, **polynomial, "centre": centre, "half_range": half_range}


def _pair_scores(soc: FloatArray, voltage_v: FloatArray, weights: FloatArray, *grids: FloatArray) -> FloatArray:
    """The explained sum of squares of SOC, for each arctangent with each Gaussian. A grid's rows are centre, width."""
    arctangent_x, gaussian_x = ((voltage_v - grid[:, :1]) / grid[:, 1:] for grid in grids)
    # With the constant taken out and each term of length one, two terms explain a share that has a closed form.
    arctangents, gaussians, target = (
        (terms - np.average(terms, axis=1, weights=weights**2)[:, None]) * weights
        for terms in (np.arctan(arctangent_x), np.exp(-(gaussian_x**2)), soc[None])
    )
    arctangents, gaussians = (
        terms / np.linalg.norm(terms, axis=1, keepdims=True) for terms in (arctangents, gaussians)
    )
    overlap, by_arctangent, by_gaussian = arctangents @ gaussians.T, arctangents @ target.T, target @ gaussians.T
    return by_arctangent**2 + (by_gaussian - overlap * by_arctangent) ** 2 / np.maximum(1 - overlap**2, 1e-6)


def _fit_arctangent(soc: FloatArray, voltage_v: FloatArray) -> Parameters:
    """The form has many local minima, so three descents start from a grid, with the Gaussian low, midway and high."""
    soc, voltage_v, weights = _weighted_for_voltage(soc, voltage_v)
    span_v = np.ptp(voltage_v)
    bounds = np.array([[voltage_v[0] - span_v, span_v / 200] * 2, [voltage_v[-1] + span_v, 5 * span_v] * 2])

    def solved(shape: FloatArray) -> tuple[FloatArray, FloatArray]:
        middle_v, width_v, p6, p7 = np.clip(shape, *bounds)
        return _solve(_arctangent_terms(voltage_v, 1 / width_v, -middle_v / width_v, p6, p7), soc, weights)

    def grid(centres: int, widths: int) -> FloatArray:
        centres_v = np.interp(np.linspace(0.01, 0.99, centres), np.linspace(0, 1, len(soc)), voltage_v)
        return np.array(list(product(centres_v, span_v * np.geomspace(0.01, 0.6, widths))))

    arctangents, fits = grid(50, 36), []
    for gaussians in np.array_split(grid(24, 7), 3):
        scores = _pair_scores(soc, voltage_v, weights, arctangents, gaussians)
        row, column = np.unravel_index(np.argmax(scores), scores.shape)
        start = np.concatenate([arctangents[row], gaussians[column]])
        differences_v = _DIFFERENCE * start[[1, 1, 3, 3]]
        fits.append(np.clip(levenberg_marquardt(lambda shape: solved(shape)[1], start, differences_v), *bounds))
    # Rounded, so that every processor breaks a tie alike.
    shape = min(fits, key=lambda shape: float(f"{np.sum(solved(shape)[1] ** 2):.6e}"))
    (middle_v, width_v, p6, p7), (p1, p4, p5) = shape, solved(shape)[0]
    return {"p1": p1, "p2": 1 / width_v, "p3": -middle_v / width_v, "p4": p4, "p5": p5, "p6": p6, "p7": p7}


_FITS = {"arctangent-gaussian": _fit_arctangent, "chen": _fit_chen, "exponential-polynomial": _fit_polynomial}


def _refined(name: str, first: Parameters, soc_percent: FloatArray, voltage_v: FloatArray) -> Parameters:
    """A few steps on the error in voltage itself, which the weights of a form that gives SOC only approximate."""
    free = [key for key in first if key not in ("centre", "half_range")]

    def errors_v(values: FloatArray) -> FloatArray:
        trial = first | dict(zip(free, values, strict=True))
        with np.errstate(over="ignore", invalid="ignore"):
            return form_voltage_v(name, trial, soc_percent, (voltage_v[0], voltage_v[-1])) - voltage_v

    start = np.array([first[key] for key in free])
    steps = _DIFFERENCE / 10 * np.where([key == "b1" for key in free], np.abs(start), np.maximum(np.abs(start), 0.1))
    return first | dict(zip(free, levenberg_marquardt(errors_v, start, steps), strict=True))


def can_fit(soc_percent: FloatArray, voltage_v: FloatArray) -> bool:
    return len(soc_percent) >= FEWEST_POINTS and bool(voltage_v[-1] > voltage_v[0] + 0.01)


def fit_form(name: str, soc_percent: FloatArray, voltage_v: FloatArray) -> FittedForm:
    """Least squares in voltage, on one cell's rising curve."""
    if name not in _FITS:
        raise InputError(f"Unknown OCV form {name!r}: choose one of {', '.join(_FITS)}.")
    if not can_fit(soc_percent, voltage_v):
        raise InputError(f"An OCV form needs a rising curve of at least {FEWEST_POINTS} points.")
    found = _FITS[name](soc_percent / 100, voltage_v)
    if name != "chen":
        found = _refined(name, found, soc_percent, voltage_v)
    parameters = {key: float(value) for key, value in found.items()}
    range_v = float(voltage_v[0]), float(voltage_v[-1])
    errors_v = np.abs(form_voltage_v(name, parameters, soc_percent, range_v) - voltage_v)
    rms_v = float(np.sqrt(np.mean(errors_v**2)))
    return FittedForm(name, FORMULAS[name], parameters, range_v, rms_v, float(errors_v.max()))
