"""The checks made before the output goes on, and on every sample after that.

They judge samples and touch no instrument, so they serve a log or another maker's cycler as well as the runner.
"""

import math
from collections import Counter

from estimation.messages import Message
from instruments.procedures.plan import Action, Limits
from instruments.runner.circuit import RAMP_S, CircuitGuard
from instruments.runner.diagnosis import Undervoltage
from instruments.runner.frozen import FrozenReadingGuard
from instruments.runner.heat import RISE_WINDOW_S, TemperatureGuard
from instruments.runner.journal import Sample
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault, SafetyStop
from instruments.runner.wording import BenchProblem, CellFault

# Per cell, beyond the type's window.
OVERVOLTAGE_V = 0.05
UNDERVOLTAGE_V = 0.2
_OVERSHOOT_V, _ONSET_OVERSHOOT_V = 0.1, 0.25
# Less than this per cell is an open lead, not a battery.
CONNECTED_V = 0.1
MAX_SHARE_OF_RATED = 1.3
# Instruments are read one after another, so for a moment after a step edge they may disagree.
DISAGREEING_SAMPLES = 3
JUMP_V, JUMP_C_RATE, JUMP_K = 0.02, 0.02, 0.5
# The heat capacity of a light cell, per Ah and cell in series.
_HEAT_CAPACITY_J_PER_K_AH = 15.0
_DEFAULT_PRECISION = Precision()


def check_connected(voltage_v: float, limits: Limits) -> None:
    least_v = CONNECTED_V * limits.spec.series
    if voltage_v < -least_v:
        raise BenchFault(BenchProblem.REVERSED(voltage_v=voltage_v))
    if voltage_v < least_v:
        raise BenchFault(BenchProblem.NO_BATTERY(voltage_v=voltage_v))


def check_before_start(sample: Sample, limits: Limits) -> None:
    """Raises only BenchFault: before current has flowed, a breach may be the wrong battery or a loose lead."""
    check_connected(sample.voltage_v, limits)
    if problem := _terminal_breach(sample, limits) or _cell_breach(sample, limits) or _tap_problem(sample):
        raise BenchFault(BenchProblem.WRONG_BATTERY(problem=problem))


def _cell_window_v(limits: Limits) -> tuple[float, float]:
    return limits.spec.v_min - UNDERVOLTAGE_V - 1e-9, limits.spec.v_max + OVERVOLTAGE_V + 1e-9


def _terminal_breach(sample: Sample, limits: Limits) -> Message | None:
    low_v, high_v = (cell_v * limits.spec.series for cell_v in _cell_window_v(limits))
    if low_v <= sample.voltage_v <= high_v:
        return None
    return CellFault.OUTSIDE_WINDOW(voltage_v=sample.voltage_v, low_v=low_v, high_v=high_v)


def _cell_breach(sample: Sample, limits: Limits) -> Message | None:
    low_v, high_v = _cell_window_v(limits)
    for cell, voltage_v in enumerate(sample.cells_v, start=1):
        if not low_v <= voltage_v <= high_v:
            return CellFault.CELL_OUTSIDE_WINDOW(cell=cell, voltage_v=voltage_v, low_v=low_v, high_v=high_v)
    return None


def _tap_problem(sample: Sample, precision: Precision = _DEFAULT_PRECISION) -> Message | None:
    total_v = sum(sample.cells_v)
    allowed_v = 0.1 + 0.01 * sample.voltage_v + len(sample.cells_v) * precision.cell_step_v / 2
    if sample.cells_v and abs(total_v - sample.voltage_v) > allowed_v:
        return BenchProblem.TAPS_DISAGREE(taps_v=total_v, voltage_v=sample.voltage_v)
    return None


def highest_cell_v(sample: Sample, limits: Limits) -> float:
    """The highest tap, less any excess of the taps' mean over the limit.

    The cycler keeps the mean at or below the limit, so such an excess is a measurement error.
    """
    mean_v = sum(sample.cells_v) / len(sample.cells_v)
    return max(sample.cells_v) - max(mean_v - limits.spec.v_max, 0)


def check_window(sample: Sample, limits: Limits) -> None:
    check_connected(sample.voltage_v, limits)
    of_cell = _cell_breach(sample, limits)
    if breach := of_cell or _terminal_breach(sample, limits):
        # A tap that has come off must stop the test as fast as a bad cell, but not condemn the battery.
        if sample.cells_v and (not of_cell or _tap_problem(sample)):
            values = {"taps_v": sum(sample.cells_v), "voltage_v": sample.voltage_v}
            raise BenchFault(BenchProblem.UNCONFIRMED_BREACH(breach=breach, **values))
        raise SafetyStop(breach)


def check_overheating(temperature_c: float | None, limits: Limits) -> float:
    if temperature_c is None or not -60 < temperature_c < 1000:
        raise BenchFault(BenchProblem.SENSOR_FAILED())
    if temperature_c > limits.max_temperature_c:
        raise SafetyStop(CellFault.TOO_HOT(temperature_c=temperature_c, limit_c=limits.max_temperature_c))
    return temperature_c


class Guard:
    """Judges one battery's samples in their order, and raises SafetyStop or BenchFault.

    A BenchFault that is an `Unexplained` may yet prove to be the battery's, once the output is off.
    """

    def __init__(
        self, limits: Limits, precision: Precision = _DEFAULT_PRECISION, *, needs_temperature: bool = True
    ) -> None:
        self._limits, self._precision, self._needs_temperature = limits, precision, needs_temperature
        self.circuit = CircuitGuard(limits, precision)
        self._heat, self._frozen = (
            TemperatureGuard(precision.temperature_step_c),
            FrozenReadingGuard(limits.spec, precision),
        )
        # For each kind of problem, how many samples in a row have shown it.
        self._in_a_row: Counter[str] = Counter()
        # The fastest heating that the current has lately explained, in °C a minute, and when.
        self._ohmic_c_per_min, self._ohmic_at_s = 0.0, -math.inf

    @property
    def wants_samples(self) -> bool:
        """Whether a fast change of temperature is being examined, which needs the shortest sampling period."""
        return self._heat.undecided

    def check(self, sample: Sample, action: Action, elapsed_s: float, moved_ah: float) -> None:
        """`elapsed_s` and `moved_ah` count from the start of the action."""
        if self._needs_temperature or sample.temperature_c is not None:
            self.check_temperature(sample)
        check_connected(sample.voltage_v, self._limits)
        self.circuit.check(sample, action.current_a, elapsed_s)
        if not self.circuit.undecided:
            self._check_window(sample, action, elapsed_s)
        if elapsed_s >= self._precision.cell_lag_s and sample.cells_v:
            self._debounce("taps", _tap_problem(sample, self._precision))
        self._check_current(sample, action, elapsed_s)
        self._frozen.check(sample, action.current_a, holds_voltage=self.circuit.holds_voltage(sample))
        if moved_ah > MAX_SHARE_OF_RATED * self._limits.spec.rated_ah:
            raise SafetyStop(CellFault.CHARGE_VANISHED(moved_ah=moved_ah))
        if -moved_ah > MAX_SHARE_OF_RATED * self._limits.spec.rated_ah:
            raise BenchFault(BenchProblem.TOO_MUCH_DRAWN(moved_ah=-moved_ah))
        if elapsed_s > action.longest_s:
            raise BenchFault(BenchProblem.ENDLESS(hours=elapsed_s / 3600))

    def _check_window(self, sample: Sample, action: Action, elapsed_s: float) -> None:
        limits, (low_v, high_v) = self._limits, _cell_window_v(self._limits)
        if not (breach := _cell_breach(sample, limits) or _terminal_breach(sample, limits)):
            self._in_a_row["overshoot"] = 0
            return
        cells_v = sample.cells_v or (sample.voltage_v / limits.spec.series,)
        lowest_v = min(*cells_v, sample.voltage_v / limits.spec.series)
        if lowest_v >= low_v and not (sample.cells_v and highest_cell_v(sample, limits) > high_v):
            raise BenchFault(BenchProblem.OVER_SET_VOLTAGE(breach=breach))
        # A worn battery can sag this far when a load comes on. A string's fullest cell can overshoot between two
        # samples, and its most resistive one by more when a charge comes on. Each ends the step, and is a breach only
        # if it lasts.
        at_onset = elapsed_s < RAMP_S + self._precision.cell_lag_s
        sags = action.current_a < 0 and at_onset and lowest_v > 0.75 * low_v
        most_v = high_v + (_ONSET_OVERSHOOT_V if at_onset else _OVERSHOOT_V)
        overshoots = action.current_a > 0 and lowest_v >= low_v and max(cells_v) < most_v
        stale = bool(sample.cells_v) and elapsed_s < self._precision.cell_lag_s
        self._in_a_row["overshoot"] += not stale
        if (sags or overshoots or stale) and self._in_a_row["overshoot"] < DISAGREEING_SAMPLES:
            return
        if not sample.cells_v:
            raise Undervoltage(breach, low_v * limits.spec.series)
        check_window(sample, limits)

    def check_temperature(self, sample: Sample) -> None:
        if (now_c := self.check_heat(sample)) < (least_c := self._limits.min_temperature_c):
            raise BenchFault(BenchProblem.TOO_COLD(temperature_c=now_c, least_c=least_c))
        self._heat.check_fall()

    def check_heat(self, sample: Sample) -> float:
        """Checks the upper limit and the rate of rise, and returns the temperature."""
        now_c, spec = check_overheating(sample.temperature_c, self._limits), self._limits.spec
        # Polarisation about doubles the resistance that an edge shows.
        heat_w = 2 * self.circuit.overpotential_v * abs(sample.current_a)
        ohmic_c_per_min = 60 * heat_w / (_HEAT_CAPACITY_J_PER_K_AH * spec.rated_ah * spec.series)
        if ohmic_c_per_min >= self._ohmic_c_per_min or sample.time_s - self._ohmic_at_s > 2 * RISE_WINDOW_S:
            self._ohmic_c_per_min, self._ohmic_at_s = ohmic_c_per_min, sample.time_s
        self._heat.check_rise(sample.time_s, now_c, self._ohmic_c_per_min)
        return now_c

    def _check_current(self, sample: Sample, action: Action, elapsed_s: float) -> None:
        set_a, limits, precision = action.current_a, self._limits, self._precision
        slack_a = 0.05 * abs(set_a) + 0.02 * limits.spec.rated_ah + precision.current_step_a + precision.current_error_a
        # At its voltage limit the cycler rightly delivers less.
        least_a, most_a = sorted((set_a, 0.0 if self.circuit.near_limit(sample) else set_a))
        if least_a - slack_a <= sample.current_a <= most_a + slack_a:
            self._in_a_row["current"] = 0
            return
        problem = BenchProblem.WRONG_CURRENT(current_a=sample.current_a, set_a=set_a)
        # Just after an edge the current may still be the last step's, for which the slack is too small.
        spare = 1.05 if elapsed_s < RAMP_S else 1
        lowest_a, highest_a = -spare * (limits.max_discharge_a or 0), spare * (limits.max_charge_a or 0)
        if not lowest_a - slack_a <= sample.current_a <= highest_a + slack_a:
            raise BenchFault(problem)
        if elapsed_s >= RAMP_S / 2 and not self.circuit.undecided:
            self._debounce("current", problem)

    def _debounce(self, kind: str, problem: Message | None) -> None:
        """Raises once DISAGREEING_SAMPLES samples in a row have had a problem of this kind."""
        self._in_a_row[kind] = self._in_a_row[kind] + 1 if problem else 0
        if self._in_a_row[kind] >= DISAGREEING_SAMPLES:
            raise BenchFault(problem)


def jumps(before: Sample, after: Sample, limits: Limits, precision: Precision = _DEFAULT_PRECISION) -> bool:
    """Whether any reading changed by so much between two samples that it should be read again."""
    spec, cells_v = limits.spec, zip(after.cells_v, before.cells_v, strict=False)
    return (
        abs(after.voltage_v - before.voltage_v) > JUMP_V * spec.series + precision.voltage_step_v
        or abs(after.current_a - before.current_a) > JUMP_C_RATE * spec.rated_ah + 1.5 * precision.current_step_a
        or abs((after.temperature_c or 0) - (before.temperature_c or 0)) > JUMP_K + precision.temperature_step_c
        or any(abs(now_v - then_v) > JUMP_V + precision.cell_step_v for now_v, then_v in cells_v)
    )
