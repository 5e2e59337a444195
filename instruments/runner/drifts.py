"""Slow changes that no sound battery shows. Each `add` returns the earlier sample that this one contradicts."""

from instruments.runner.journal import Sample

_WINDOWS_S = (1.5, 6.0, 24.0, 96.0, 384.0, 1536.0)


class RestDrift:
    """At rest the voltage may sink, but ever more slowly."""

    def __init__(self, first: Sample, *, after_discharge: bool) -> None:
        # For each window, where it began and the volts a second lost in the one before.
        self._starts: list[tuple[Sample, float | None]] = [(first, 0.0 if after_discharge else None)] * len(_WINDOWS_S)

    def add(self, sample: Sample, margin_v: float) -> Sample | None:
        for index, (start, v_per_s) in enumerate(self._starts):
            seconds, fall_v = sample.time_s - start.time_s, start.voltage_v - sample.voltage_v
            if v_per_s is not None and fall_v > v_per_s * seconds + margin_v:
                return start
            if seconds >= _WINDOWS_S[index]:
                self._starts[index] = (sample, max(fall_v, 0) / seconds)
        return None


class ChargeDrift:
    """In a charge the voltage rises until it is held, and from then on the current only falls."""

    def __init__(self, first: Sample) -> None:
        self._peak = self._last = first
        self._least: Sample | None = None

    def forget_current_below(self, voltage_v: float) -> None:
        """Forgets the least current if it was read at a lower voltage, since a higher one draws more."""
        if self._least and self._least.voltage_v < voltage_v:
            self._least = None

    def add(self, sample: Sample, margin_v: float, margin_a: float, *, holds_voltage: bool) -> Sample | None:
        # The less extreme of two samples, so that one outlier sets neither the peak voltage nor the least current.
        last, self._last = self._last, sample
        self._peak = max(self._peak, min(last, sample, key=lambda one: one.voltage_v), key=lambda one: one.voltage_v)
        higher_current = max(last, sample, key=lambda one: one.current_a)
        if holds_voltage and (self._least is None or higher_current.current_a < self._least.current_a):
            self._least = higher_current
        if self._least and sample.current_a > 1.3 * self._least.current_a + margin_a:
            return self._least
        return self._peak if sample.voltage_v < self._peak.voltage_v - margin_v else None
