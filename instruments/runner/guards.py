"""The checks made before the output goes on, and on every sample after that."""

from collections import Counter, deque

from instruments.procedures.plan import Action, Limits
from instruments.runner.journal import Sample
from instruments.runner.stops import BenchFault, SafetyStop

# Per cell, beyond the type's window.
OVERVOLTAGE_V = 0.05
UNDERVOLTAGE_V = 0.2
# Less than this per cell is an open lead, not a battery.
CONNECTED_V = 0.1
MAX_RISE_C_PER_MIN = 4.0
RISE_WINDOW_S = 30.0
MAX_SHARE_OF_RATED = 1.3
# Instruments are read one after another, so for a moment after a step edge they may disagree.
DISAGREEING_SAMPLES = 3
JUMP_V, JUMP_C_RATE, JUMP_K = 0.02, 0.02, 0.5


def check_connected(voltage_v: float, limits: Limits) -> None:
    least_v = CONNECTED_V * limits.spec.series
    if voltage_v < -least_v:
        raise BenchFault(f"The terminals read {voltage_v:.3f} V: the polarity is reversed.")
    if voltage_v < least_v:
        raise BenchFault(f"The terminals read {voltage_v:.3f} V: no battery is connected, or it is dead.")


def check_before_start(sample: Sample, limits: Limits) -> None:
    """Until current has flowed, an odd reading may be the wrong battery or a loose lead, so it is the bench's fault."""
    check_connected(sample.voltage_v, limits)
    if problem := _voltage_problem(sample, limits) or _tap_problem(sample):
        raise BenchFault(f"{problem} Check the wiring and that the right battery is connected.")


def _voltage_problem(sample: Sample, limits: Limits) -> str:
    low_v, high_v = limits.spec.v_min - UNDERVOLTAGE_V, limits.spec.v_max + OVERVOLTAGE_V
    places = [("The battery", sample.voltage_v, limits.spec.series)]
    places += [(f"Cell {number}", cell_v, 1) for number, cell_v in enumerate(sample.cells_v, start=1)]
    for place, voltage_v, cells in places:
        if not low_v * cells <= voltage_v <= high_v * cells:
            return f"{place} reads {voltage_v:.3f} V, outside {low_v * cells:.2f} to {high_v * cells:.2f} V."
    return ""


def _tap_problem(sample: Sample) -> str:
    total_v = sum(sample.cells_v)
    if sample.cells_v and abs(total_v - sample.voltage_v) > 0.1 + 0.01 * sample.voltage_v:
        return f"The cell taps add up to {total_v:.3f} V but the terminals read {sample.voltage_v:.3f} V."
    return ""


def check_window(sample: Sample, limits: Limits) -> None:
    check_connected(sample.voltage_v, limits)
    if breach := _voltage_problem(sample, limits):
        # A tap that has come off must stop the test as fast as a bad cell, but not condemn the battery.
        disagreement = _tap_problem(sample)
        raise BenchFault(f"{breach} {disagreement}") if disagreement else SafetyStop(breach)


def check_overheating(temperature_c: float | None, limits: Limits) -> float:
    if temperature_c is None or not -60 < temperature_c < 1000:
        raise BenchFault("The temperature sensor has failed.")
    if temperature_c > (limit_c := limits.max_temperature_c):
        raise SafetyStop(f"The temperature reached {temperature_c:.1f} °C; the limit is {limit_c:g} °C.")
    return temperature_c


class Guard:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._recent: deque[tuple[float, float]] = deque()
        self._strikes: Counter[str] = Counter()

    def check(self, sample: Sample, action: Action, elapsed_s: float, moved_ah: float) -> None:
        self.check_temperature(sample)
        check_window(sample, self._limits)
        self._strike("taps", _tap_problem(sample))
        self._check_current(sample, action)
        if abs(moved_ah) > MAX_SHARE_OF_RATED * self._limits.spec.rated_ah:
            problem = f"{abs(moved_ah):.4g} Ah moved in one step, far more than the rated capacity."
            # Charge that vanishes points to an internal short; too much coming out, to the wrong type.
            raise SafetyStop(problem) if moved_ah > 0 else BenchFault(f"{problem} Check the battery's type.")
        if elapsed_s > 2 * action.expected_s + 3600:
            raise BenchFault(f"The step has not ended after {elapsed_s / 3600:.1f} h.")

    def check_temperature(self, sample: Sample) -> None:
        if (now_c := self.check_heat(sample)) < (least_c := self._limits.min_temperature_c):
            raise BenchFault(f"At {now_c:.1f} °C it is too cold; the test needs {least_c:g} °C.")

    def check_heat(self, sample: Sample) -> float:
        """Returns the temperature."""
        now_c = check_overheating(sample.temperature_c, self._limits)
        self._recent.append((sample.time_s, now_c))
        while len(self._recent) > 1 and self._recent[1][0] <= sample.time_s - RISE_WINDOW_S:
            self._recent.popleft()
        then_s, then_c = self._recent[0]
        rise = 60 * (now_c - then_c) / max(sample.time_s - then_s, RISE_WINDOW_S)
        if rise > MAX_RISE_C_PER_MIN:
            raise SafetyStop(f"The temperature rose {rise:.1f} °C a minute; the limit is {MAX_RISE_C_PER_MIN:g}.")
        return now_c

    def _check_current(self, sample: Sample, action: Action) -> None:
        wanted_a, limits = action.current_a, self._limits
        slack_a = 0.05 * abs(wanted_a) + 0.02 * limits.spec.rated_ah
        problem = f"The cycler delivers {sample.current_a:.4g} A where {wanted_a:.4g} A was set."
        if not -(limits.max_discharge_a or 0) - slack_a <= sample.current_a <= (limits.max_charge_a or 0) + slack_a:
            raise BenchFault(problem)
        in_cv = wanted_a > 0 and sample.voltage_v >= limits.high_v - OVERVOLTAGE_V * limits.spec.series
        least_a = -slack_a if in_cv else wanted_a - slack_a
        self._strike("current", "" if least_a <= sample.current_a <= wanted_a + slack_a else problem)

    def _strike(self, kind: str, problem: str) -> None:
        self._strikes[kind] = self._strikes[kind] + 1 if problem else 0
        if self._strikes[kind] >= DISAGREEING_SAMPLES:
            raise BenchFault(problem)


def jumps(before: Sample, after: Sample, limits: Limits) -> bool:
    """Whether a reading moved by enough to matter if it were wrong."""
    spec = limits.spec
    return (
        abs(after.voltage_v - before.voltage_v) > JUMP_V * spec.series
        or abs(after.current_a - before.current_a) > JUMP_C_RATE * spec.rated_ah
        or abs((after.temperature_c or 0) - (before.temperature_c or 0)) > JUMP_K
        or any(abs(now_v - then_v) > JUMP_V for now_v, then_v in zip(after.cells_v, before.cells_v, strict=True))
    )
