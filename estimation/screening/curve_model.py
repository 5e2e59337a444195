"""A battery type's model of constant-current curves: training it, applying it, and keeping it as plain data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from estimation.errors import InputError
from estimation.plain import plain
from estimation.screening.curve_predictor import FEWEST_CURVE_CELLS, FEWEST_CURVES, Calibration
from estimation.screening.curve_regression import KERNELS, Curves
from estimation.screening.model import Estimate, other_rating, round_robin_rows, stored_numbers
from estimation.screening.sweeps import SHORTEST_WINDOW, STEPS_PER_WINDOW, CurveTest, Sweep
from estimation.screening.validation import FOLDS, Accuracy, score
from estimation.screening.wording import Declined

CURVE_FORMAT = "cellgrade-curve-model/1"
_MINUTES_RANGE = (2.0, 60.0)
# At each current. An estimate takes time with the cube of this.
MOST_CURVES = 200
_MOST_RATES = 6
_SAME_RATE_WITHIN = 0.04
# A slower current moves too little charge in a window.
_SLOWEST_C_RATE = 0.15
_VALIDATION_WINDOWS = 250
_WINDOWS_PER_REFERENCE = 8
# The shares of a window for which its voltage may repeat one value, or have no sample. A gap may be longer, because
# some cyclers log only once the voltage has moved. Either is always allowed up to _SLOW_LOGGING_S.
_MOST_REPEATED, _LONGEST_GAP, _SLOW_LOGGING_S = 0.3, 0.5, 150.0


@dataclass(frozen=True, eq=False)
class _RateModel:
    """The training curves at one current, and their calibrations."""

    curves: Curves
    voltage_only: Calibration
    with_acir: Calibration | None

    def predict(self, steps_v: np.ndarray, acir_ohm: float) -> Estimate:
        if self.with_acir and acir_ohm > 0:
            return self.with_acir.predict(self.curves.take(self.curves.acir_ohm > 0), steps_v, acir_ohm)
        return self.voltage_only.predict(self.curves, steps_v, np.nan)


@dataclass(frozen=True, eq=False)
class CurveModel:
    minutes: float
    ratings_ah: tuple[float, ...]
    # One for each current that enough training curves share.
    families: tuple[_RateModel, ...]

    @property
    def uses_acir(self) -> bool:
        return any(rate_model.with_acir for rate_model in self.families)

    def predict(self, tests: Sequence[CurveTest]) -> list[Estimate]:
        """Each from the first window of its last sweep that gives an estimate. No test's depends on another."""
        return [self._estimate(test) for test in tests]

    def learnt_from(self, tests: Sequence[CurveTest]) -> np.ndarray:
        """Which tests hold one of its training curves, under any serial."""
        return np.array(
            [any(self._has_training_curve(rate_model.curves, test) for rate_model in self.families) for test in tests],
            bool,
        )

    def _has_training_curve(self, curves: Curves, test: CurveTest) -> bool:
        known = curves.take(np.isclose(curves.soh_percent, test.soh_percent)).steps_v
        for sweep in test.sweeps if known else ():
            if abs((ratio := sweep.current_a / test.rated_ah / curves.c_rate) - 1) < 2 * _SAME_RATE_WITHIN:
                steps_v = _time_scaled(sweep, ratio).step_means_v(60 * self.minutes / STEPS_PER_WINDOW)
                if any(len(one) == len(steps_v) and np.allclose(one, steps_v) for one in known):
                    return True
        return False

    def reference_windows(self, test: CurveTest) -> list[CurveTest]:
        """Windows spread over each long curve, since the error at a curve's start says little of that elsewhere."""
        window_s = 60 * self.minutes
        return [
            replace(test, sweeps=(sweep.between(start_s, start_s + window_s),))
            for _, sweep in _usable_sweeps([test], self.minutes)
            if sweep.duration_s >= 2 * window_s
            for start_s in np.linspace(0, sweep.duration_s - window_s, 2 * _WINDOWS_PER_REFERENCE + 1)[1::2]
        ] or [test]

    def _estimate(self, test: CurveTest) -> Estimate:
        if refusal := other_rating(test.rated_ah, self.ratings_ah):
            return Estimate(declined=refusal)
        found = Estimate(declined=Declined.NO_SWEEP(minutes=self.minutes))
        for sweep in reversed(test.sweeps):
            long_enough = sweep.duration_s >= SHORTEST_WINDOW * 60 * self.minutes
            if long_enough and not (found := self._estimate_from(sweep, test)).declined:
                break
        return found

    def _estimate_from(self, sweep: Sweep, test: CurveTest) -> Estimate:
        c_rate = sweep.current_a / (test.rated_ah if test.rated_ah > 0 else float(np.median(self.ratings_ah)))
        rate_model = min(self.families, key=lambda rate_model: abs(c_rate - rate_model.curves.c_rate))
        if abs((ratio := c_rate / rate_model.curves.c_rate) - 1) > _SAME_RATE_WITHIN:
            return Estimate(declined=Declined.OTHER_RATE(c_rate=c_rate))
        window = _time_scaled(sweep, ratio).window(60 * self.minutes)
        found = rate_model.predict(window.step_means_v(60 * self.minutes / STEPS_PER_WINDOW), test.acir_ohm)
        for seconds, share in (window.longest_repeat_s, _MOST_REPEATED), (np.diff(window.time_s).max(), _LONGEST_GAP):
            if not found.declined and seconds > max(share * window.duration_s, _SLOW_LOGGING_S):
                return Estimate(declined=Declined.NO_READINGS(seconds=float(seconds)))
        return found

    def to_document(self) -> dict[str, Any]:
        return {"format": CURVE_FORMAT, **plain(self)}

    @classmethod
    def from_document(cls, document: Any) -> Self:
        try:
            minutes = float(stored_numbers(document, "minutes", positive=True))
            ratings_ah = stored_numbers(document, "ratings_ah", len(document["ratings_ah"]) or 1, positive=True)
            if not (document["families"] and _MINUTES_RANGE[0] <= minutes <= _MINUTES_RANGE[1]):
                raise ValueError("it is incomplete")
            return cls(minutes, tuple(ratings_ah.tolist()), tuple(map(_read_rate_model, document["families"])))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"a damaged screening model ({error}): train it again") from error


def _read_calibration(part: dict[str, Any], *, uses_acir: bool) -> Calibration:
    shares = stored_numbers(part, "shares", len(KERNELS))
    if shares.min() < 0 or not np.isclose(shares.sum(), 1):
        raise ValueError("shares is not as it was written")
    figures = (float(stored_numbers(part, key)) for key in ("interval_factor", "mean_error_points"))
    return Calibration(uses_acir, shares, *figures)


def _read_rate_model(part: dict[str, Any]) -> _RateModel:
    stored, count = part["curves"], len(part["curves"]["steps_v"])
    curves = Curves(
        float(stored_numbers(stored, "c_rate")),
        tuple(stored_numbers({"steps_v": one}, "steps_v", len(one), positive=True) for one in stored["steps_v"]),
        np.unique(stored_numbers(stored, "cells", count), return_inverse=True)[1],
        stored_numbers(stored, "soh_percent", count, positive=True),
        np.array(stored["acir_ohm"], dtype=float).reshape(count),
    )
    with_acir = part["with_acir"] and _read_calibration(part["with_acir"], uses_acir=True)
    lacks_acir = with_acir and not (curves.acir_ohm > 0).any()
    if lacks_acir or not curves.c_rate or min(map(len, curves.steps_v)) <= STEPS_PER_WINDOW:
        raise ValueError("it is incomplete")
    return _RateModel(curves, _read_calibration(part["voltage_only"], uses_acir=False), with_acir or None)


def _time_scaled(sweep: Sweep, ratio: float) -> Sweep:
    """The sweep as if run at the training current. One 1 % faster would otherwise read as 1 % less capacity."""
    return replace(sweep, time_s=sweep.time_s * ratio)


def _usable_sweeps(tests: Sequence[CurveTest], minutes: float) -> list[tuple[CurveTest, Sweep]]:
    return [
        (test, sweep)
        for test in tests
        for sweep in test.sweeps
        if test.soh_percent > 0
        and sweep.duration_s >= 1.1 * 60 * minutes
        and abs(sweep.current_a) >= _SLOWEST_C_RATE * test.rated_ah
        and np.sign(sweep.voltage_v[-1] - sweep.voltage_v[0]) == np.sign(sweep.current_a)
    ]


def _by_rate(usable: list[tuple[CurveTest, Sweep]], minutes: float) -> Iterator[Curves]:
    """The commonest currents first."""
    rates = np.array([sweep.current_a / test.rated_ah for test, sweep in usable])
    serials, left = np.array([test.serial for test, _ in usable]), np.ones(len(usable), dtype=bool)
    for _ in range(_MOST_RATES):
        if not left.any():
            return
        candidates = np.unique(rates[left].round(3))
        alike = left & (np.abs(rates / candidates[:, None] - 1) < _SAME_RATE_WITHIN)
        rows = np.flatnonzero(alike[alike.sum(axis=1).argmax()])
        left[rows] = False
        c_rate, rows = float(np.median(rates[rows])), rows[round_robin_rows(serials[rows], MOST_CURVES)]
        sweeps = (_time_scaled(usable[row][1], rates[row] / c_rate) for row in rows)
        yield Curves(
            c_rate,
            tuple(sweep.step_means_v(60 * minutes / STEPS_PER_WINDOW).round(6) for sweep in sweeps),
            np.unique(serials[rows], return_inverse=True)[1],
            np.array([usable[row][0].soh_percent for row in rows]),
            np.array([usable[row][0].acir_ohm for row in rows]),
        )


def _fit_rate_model(curves: Curves) -> _RateModel | None:
    if not (voltage_only := Calibration.fit(curves, uses_acir=False)):
        return None
    with_acir = Calibration.fit(curves.take(curves.acir_ohm > 0), uses_acir=True)
    helps = with_acir and with_acir.mean_error_points < voltage_only.mean_error_points
    return _RateModel(curves, voltage_only, with_acir if helps else None)


def train_on_curves(tests: Sequence[CurveTest], minutes: float) -> CurveModel:
    """AC-IR is used where enough curves have it and it lowers their held-out error."""
    if not _MINUTES_RANGE[0] <= minutes <= _MINUTES_RANGE[1]:
        raise InputError(f"A window lasts {_MINUTES_RANGE[0]:g} to {_MINUTES_RANGE[1]:g} minutes, not {minutes:g}.")
    usable = _usable_sweeps(tests, minutes)
    if not (families := tuple(filter(None, map(_fit_rate_model, _by_rate(usable, minutes))))):
        raise InputError(
            f"Too few examples: a model needs {FEWEST_CURVES} curves of {FEWEST_CURVE_CELLS} batteries with a measured "
            f"capacity, at one constant current (positive on charge) for over {1.1 * minutes:g} minutes. There are "
            f"{len(usable)} of {len({test.serial for test, _ in usable})} batteries, at any current."
        )
    return CurveModel(minutes, tuple(sorted({test.rated_ah for test, _ in usable})), families)


def random_windows(
    tests: Sequence[CurveTest], minutes: float, count: int, random: np.random.Generator
) -> list[CurveTest]:
    """Windows from any start, taken from every sweep in turn."""
    usable, windows = _usable_sweeps(tests, minutes), []
    for index in np.resize(random.permutation(len(usable)), count if usable else 0):
        test, sweep = usable[index]
        start_s = random.uniform(0, sweep.duration_s - 60 * minutes)
        windows.append(replace(test, sweeps=(sweep.between(start_s, start_s + 60 * minutes),)))
    return windows


def cross_validate_curves(tests: Sequence[CurveTest], minutes: float, limits_percent: Sequence[float]) -> Accuracy:
    """Five folds split by cell. A fold that leaves too few to train on counts as declined."""
    random, names = np.random.default_rng(0), sorted({test.serial for test, _ in _usable_sweeps(tests, minutes)})
    estimates, truths = [], []
    for fold in np.array_split(random.permutation(names), min(FOLDS, len(names))):
        held_out = [test for test in tests if test.serial in fold]
        windows = random_windows(held_out, minutes, min(_VALIDATION_WINDOWS // FOLDS, 8 * len(held_out)), random)
        try:
            estimates += train_on_curves([test for test in tests if test.serial not in fold], minutes).predict(windows)
        except InputError as error:
            estimates += [Estimate(declined=str(error))] * len(windows)
        truths += [window.soh_percent for window in windows]
    return score(estimates, np.array(truths), limits_percent, round(len(names) * (FOLDS - 1) / FOLDS))
