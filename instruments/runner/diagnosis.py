"""Attributing a fault to the battery or to the bench, from readings taken with the output off."""

import math
from collections.abc import Sequence

from estimation.messages import Message
from instruments.runner.journal import Sample
from instruments.runner.stops import BenchFault, SafetyStop
from instruments.runner.wording import BenchProblem, CellFault

WATCH_S = 12.0
# A cycler's output capacitors, left on their own, lose a larger share of their voltage than this each second.
_SLOWEST_BLEED_PER_S = 0.001


def change(before: Sample, after: Sample) -> dict[str, float]:
    """The values that the messages about a short or a bad contact quote."""
    return {
        "before_v": before.voltage_v,
        "before_a": before.current_a,
        "after_v": after.voltage_v,
        "after_a": after.current_a,
    }


def fall_per_s(earlier: Sample, later: Sample) -> float:
    """The share of the voltage that was lost each second."""
    ratio = max(earlier.voltage_v, 1e-3) / max(later.voltage_v, 1e-3)
    return math.log(ratio) / max(later.time_s - earlier.time_s, 1e-3)


class Unexplained(BenchFault):
    """A fault that may be the battery's or the bench's. It counts as the bench's unless it is diagnosed.

    To diagnose it, switch the output off and pass the samples taken since to `verdict`.
    """

    def verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault | None:
        """None until there are enough of them, which is after WATCH_S at the latest."""
        if len(resting) > 1 and (stop := self._early_verdict(resting)):
            return stop
        return self._final_verdict(resting) if resting[-1].time_s - resting[0].time_s >= WATCH_S else None

    def _early_verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault | None:
        return None

    def _final_verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault:
        return BenchFault(self.reason)


class DropUnderCurrent(Unexplained):
    """Resistance in a lead shows only while current flows. A short holds the voltage down without it too."""

    def __init__(self, before: Sample, after: Sample, short_below_v: float, noise_v: float) -> None:
        super().__init__(BenchProblem.CONTACT(**change(before, after)))
        self._short = SafetyStop(CellFault.SHORT(**change(before, after)))
        self._after, self._short_below_v, self._noise_v = after, short_below_v, noise_v

    def _early_verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault | None:
        settled = [sample for sample in resting if abs(sample.current_a) < abs(self._after.current_a) / 4]
        if len(settled) < 2:
            return None
        if settled[-1].voltage_v < 0.4 * self._after.voltage_v:
            return BenchFault(self.reason)
        if max(sample.voltage_v for sample in settled[:2]) < self._short_below_v:
            return self._short
        # A sound battery only recovers after a discharge, and only sinks after a charge.
        sign, margin_v = math.copysign(1, self._after.current_a), 2 * self._noise_v
        voltages = [sign * sample.voltage_v for sample in settled]
        turned = min(voltages[-2:]) > min(voltages) + margin_v
        bleeds = sign < 0 and fall_per_s(settled[-2], settled[-1]) > 0.02
        return (BenchFault(self.reason) if bleeds else self._short) if turned else None


class FallAtRest(Unexplained):
    """The capacitors behind an open clip bleed away at a steady share. A battery sinks slowly, or drops and stays."""

    def __init__(self, before: Sample, after: Sample, stop: Message | None = None) -> None:
        super().__init__(BenchProblem.BLEEDING(before_v=before.voltage_v, after_v=after.voltage_v))
        self._before, self._after = before, after
        self._stop = SafetyStop(stop or CellFault.SHORT(**change(before, after)))

    def _early_verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault | None:
        return BenchFault(self.reason) if resting[-1].voltage_v < 0.4 * self._before.voltage_v else None

    def _final_verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault:
        stayed_down = max(sample.voltage_v for sample in resting) < (self._before.voltage_v + self._after.voltage_v) / 2
        slow = fall_per_s(self._after, resting[-1]) < _SLOWEST_BLEED_PER_S
        return self._stop if stayed_down and slow else BenchFault(self.reason)


class Undervoltage(Unexplained):
    """Only a battery that stays below its window, and holds that voltage, has been harmed."""

    def __init__(self, breach: Message, low_v: float) -> None:
        super().__init__(BenchProblem.SAGGED(breach=breach))
        self._breach, self._low_v = breach, low_v

    def _early_verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault | None:
        return BenchFault(self.reason) if min(sample.voltage_v for sample in resting[-2:]) >= self._low_v else None

    def _final_verdict(self, resting: Sequence[Sample]) -> SafetyStop | BenchFault:
        first, last = resting[0], resting[-1]
        if last.voltage_v > 0.4 * self._low_v and fall_per_s(first, last) < _SLOWEST_BLEED_PER_S:
            return SafetyStop(self._breach)
        return BenchFault(BenchProblem.BLEEDING(before_v=first.voltage_v, after_v=last.voltage_v))
