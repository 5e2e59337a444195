"""A battery type's screening model: training it, applying it, and keeping it as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimation.errors import InputError
from estimation.plain import plain
from estimation.screening.features import KINDS, follows_pulses, pulse_features
from estimation.screening.predictor import Predictor
from estimation.screening.regression import GaussianProcess
from estimation.screening.wording import Declined
from estimation.series import Columns, FloatArray

FEWEST_CELLS = 12
# Training takes time with the cube of this.
MOST_TRAINING_TESTS = 1500
FORMAT = "cellgrade-screening-model/1"
RATING_TOLERANCE = 0.02
_PREDICTED_AT_ONCE = 500
_IMPLAUSIBLE = "Its voltages are incomplete or do not follow the pulses."


@dataclass(frozen=True, eq=False)
class PulseTests(Columns):
    """A row per test; a cell may have several. NaN stands for what is not known."""

    serials: np.ndarray
    voltages_v: FloatArray
    rated_ah: FloatArray
    acir_ohm: FloatArray
    soh_percent: FloatArray

    def __len__(self) -> int:
        return len(self.serials)

    @property
    def cell_count(self) -> int:
        return len(np.unique(self.serials))


@dataclass(frozen=True)
class Estimate:
    """SOH with its 90 % interval, or why the model declines to give one."""

    soh_percent: float | None = None
    low: float | None = None
    high: float | None = None
    declined: str | None = None

    @classmethod
    def around(cls, soh_percent: float, below: float, above: float | None = None) -> Self:
        """The interval is even unless `above` is given."""
        offsets = (0, -below, below if above is None else above)
        middle, low, high = (round(max(0.0, float(soh_percent + offset)), 3) for offset in offsets)
        return cls(middle, low, high)


@dataclass(frozen=True, eq=False)
class Model:
    pulse_only: Predictor
    with_acir: Predictor | None
    ratings_ah: tuple[float, ...]

    @property
    def uses_acir(self) -> bool:
        return self.with_acir is not None

    def predict(self, tests: PulseTests) -> list[Estimate]:
        """No row's estimate depends on any other row."""
        estimates = [
            Estimate(declined=other_rating(rated_ah, self.ratings_ah) if plausible else _IMPLAUSIBLE)
            for plausible, rated_ah in zip(follows_pulses(tests.voltages_v), tests.rated_ah.tolist(), strict=True)
        ]
        usable = np.array([estimate.declined is None for estimate in estimates], dtype=bool)
        has_acir = (tests.acir_ohm > 0) & self.uses_acir
        for predictor, chosen in ((self.pulse_only, ~has_acir), (self.with_acir, has_acir)):
            rows = np.flatnonzero(usable & chosen)
            for start in range(0, len(rows), _PREDICTED_AT_ONCE):
                assert predictor is not None
                batch = rows[start : start + _PREDICTED_AT_ONCE]
                acir_ohm = tests.acir_ohm[batch] if predictor is self.with_acir else None
                found = predictor.predict(pulse_features(tests.voltages_v[batch], acir_ohm))
                for row, soh_percent, half_width, unlike in zip(batch, *found, strict=True):
                    declined = Estimate(declined=f"It is unlike the training batteries: {unlike}.")
                    estimates[row] = declined if unlike else Estimate.around(soh_percent, half_width)
        return estimates

    def learnt_from(self, tests: PulseTests) -> np.ndarray:
        """Which rows are among its training tests, under any serial."""
        learnt, rows = np.zeros(len(tests), dtype=bool), np.flatnonzero(follows_pulses(tests.voltages_v))
        for row, features in zip(rows, pulse_features(tests.voltages_v[rows]), strict=True):
            learnt[row] = np.isclose(self.pulse_only.features, features).all(axis=1).any()
        return learnt

    def to_document(self) -> dict[str, Any]:
        return {"format": FORMAT, **plain(self)}

    @classmethod
    def from_document(cls, document: Any) -> Self:
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"not a screening model: its format must be {FORMAT}")
        try:
            acir = document["with_acir"]
            return cls(
                _read_predictor(document["pulse_only"], len(KINDS) - 1),
                None if acir is None else _read_predictor(acir, len(KINDS)),
                tuple(stored_numbers(document, "ratings_ah", len(document["ratings_ah"]) or 1, positive=True).tolist()),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"a damaged screening model ({error}): train it again") from error


def other_rating(rated_ah: float, trained_ah: Sequence[float]) -> str | None:
    """The refusal of a rating that no training battery had. An unknown rating, NaN, is accepted."""
    differs = all(abs(rated_ah / known_ah - 1) > RATING_TOLERANCE for known_ah in trained_ah)
    return Declined.OTHER_RATING(rated_ah=rated_ah) if differs else None


def stored_numbers(part: dict[str, Any], key: str, *shape: int, positive: bool = False) -> FloatArray:
    values = np.array(part[key], dtype=float)
    if values.shape != shape or not np.isfinite(values).all() or (positive and (values <= 0).any()):
        raise ValueError(f"{key} is not as it was written")
    return values


def _read_predictor(part: dict[str, Any], columns: int) -> Predictor:
    rows = len(part["features"])
    if rows < FEWEST_CELLS // 2 or not part["processes"]:
        raise ValueError("it is incomplete")
    return Predictor(
        stored_numbers(part, "features", rows, columns),
        stored_numbers(part, "weights", rows, positive=True),
        stored_numbers(part, "held_out_percent", rows),
        stored_numbers(part, "error_per_distance", rows),
        tuple(
            GaussianProcess(
                stored_numbers(process, "inverse_lengths", columns), stored_numbers(process, "coefficients", rows)
            )
            for process in part["processes"]
        ),
        *(float(stored_numbers(part, key)) for key in ("mean_percent", "interval_factor", "usual_distance")),
    )


def usable_for_training(tests: PulseTests) -> np.ndarray:
    return follows_pulses(tests.voltages_v) & (tests.soh_percent > 0)


def round_robin_rows(serials: np.ndarray, most: int) -> np.ndarray:
    """At most this many rows, taken from every cell in turn."""
    if len(serials) <= most:
        return np.arange(len(serials))
    order = np.random.default_rng(0).permutation(len(serials))
    order = order[np.argsort(serials[order], kind="stable")]
    turn = np.arange(len(order)) - np.searchsorted(serials[order], serials[order])
    return order[np.lexsort((np.random.default_rng(1).random(len(order)), turn))[:most]]


def require_enough(cell_count: int, fewest_cells: int = FEWEST_CELLS, needed: str = "a pulse test") -> None:
    if cell_count < fewest_cells:
        raise InputError(
            f"Too few examples: a model needs at least {fewest_cells} batteries with both {needed} and a "
            f"measured capacity, and there are {cell_count}."
        )


def train(tests: PulseTests, fewest_cells: int = FEWEST_CELLS) -> Model:
    """AC-IR is used where enough cells have it and it lowers their held-out error."""
    tests = tests.take(usable_for_training(tests))
    tests = tests.take(round_robin_rows(tests.serials, MOST_TRAINING_TESTS))
    require_enough(tests.cell_count, fewest_cells)
    pulse_only, with_acir = Predictor.fit(pulse_features(tests.voltages_v), tests.soh_percent, tests.serials), None
    has_acir = tests.acir_ohm > 0
    if (some := tests.take(has_acir)).cell_count >= fewest_cells:
        candidate = Predictor.fit(pulse_features(some.voltages_v, some.acir_ohm), some.soh_percent, some.serials)
        error_without = np.abs(pulse_only.held_out_percent[has_acir] - some.soh_percent).mean()
        if np.abs(candidate.held_out_percent - some.soh_percent).mean() < error_without:
            with_acir = candidate
    return Model(pulse_only, with_acir, tuple(np.unique(tests.rated_ah).tolist()))
