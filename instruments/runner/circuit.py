"""Guards that compare voltage and current with what a sound battery on sound leads can show.

The battery is taken as a source E behind the resistance R of the last current step (`edges`), so E = V - I R.

    open circuit    the current stops while the voltage stands at the cycler's limit
    edge            at a change of current, ΔV has the wrong sign or ΔV / ΔI is far above earlier ones (`edges`)
    jump            E, a cell's voltage, or ln I in a charge changes in a step (`jumps`)
    drift           V falls ever faster at rest or falls in a charge, or I rises at constant voltage (`drifts`)

Each means either an internal short or a fault of the leads. Where the samples do not show which, the guard raises an
`Unexplained`, and `diagnosis` decides from readings with the output off. The thresholds are this project's own.
"""

import math
from collections import deque

from estimation.cell.step import soc_change_percent
from instruments.procedures.plan import Limits
from instruments.runner.diagnosis import DropUnderCurrent, FallAtRest, change, fall_per_s
from instruments.runner.drifts import ChargeDrift, RestDrift
from instruments.runner.edges import Edge, Resistance
from instruments.runner.journal import Sample
from instruments.runner.jumps import Jump, JumpDetector
from instruments.runner.precision import Noise, Precision
from instruments.runner.stops import BenchFault, SafetyStop
from instruments.runner.wording import BenchProblem, CellFault

# A cycler reaches its current within this time.
RAMP_S = 3.0
# Per cell. The cycler's own floor lies below the cut-off, so that the current has not tapered when it is reached.
FLOOR_MARGIN_V = 0.1
_SETTLE_S = 0.7
# Per cell: how near its limit the voltage is when the cycler holds it, and how closely it regulates there.
_NEAR_LIMIT_V, _REGULATION_V = 0.05, 0.002
# Per cell, beyond noise: the least that counts as a jump or a drift, and the slope that needs no explaining.
_JUMP_V, _DRIFT_V, _V_PER_PERCENT = 0.015, 0.04, 0.01
# Per cell: how far the surface charge of a recent charge can still sink after a discharge of less than 2 %.
_SURFACE_V, _SURFACE_PERCENT = 0.3, 2.0
# The voltage's range over this time before an edge is added to the edge's margin, since it may still be relaxing.
_SWING_S = 3.0
# A sample that follows a suspect one this closely may show the same glitch, so it confirms nothing.
_GLITCH_S = 0.08


class CircuitGuard:
    def __init__(self, limits: Limits, precision: Precision) -> None:
        self._limits, self._spec, self._precision = limits, limits.spec, precision
        self._noise_v = Noise(precision.voltage_step_v, precision.voltage_error_v / 12)
        self._noise_a = Noise(precision.current_step_a, precision.current_error_a / 50)
        self.resistance = Resistance(limits.spec)
        # What the cycler reads when no current flows.
        self.zero_a = 0.0
        self._last: Sample | None = None
        self._edge: Edge | None = None
        self._recent: deque[Sample] = deque()
        self._set_a = self._drawn_percent = self._charged_at_a = 0.0
        self._begin_step(0.0, -math.inf)

    def _begin_step(self, set_a: float, began_s: float) -> None:
        if self._set_a > 0 and self._last:
            self._charged_at_a = self._last.current_a
        recent_v = [sample.voltage_v for sample in self._recent] or [0.0]
        # A step that was over before it settled leaves nothing to compare the next with.
        self._swing_v = max(recent_v) - min(recent_v) if self._edge else math.inf
        self._was_a, self._set_a, self._began_s, self._before_step = self._set_a, set_a, began_s, self._last
        self._edge = None
        self._peak_a, self._drifting_samples = 0.0, 0
        self._source, self._current = JumpDetector(), JumpDetector(bend_share=0.2)
        self._cells = [JumpDetector() for _ in range(self._spec.series)]
        self._drift: RestDrift | ChargeDrift | None = None
        self._first_without_current: Sample | None = None
        self._noise_v.restart()
        self._noise_a.restart()

    @property
    def undecided(self) -> bool:
        """Whether the last sample is suspect and awaits confirmation. No step should end on such a sample."""
        detectors = (self._source, self._current, *self._cells)
        return bool(self._drifting_samples or self._first_without_current) or any(
            detector.undecided for detector in detectors
        )

    @property
    def overpotential_v(self) -> float:
        """What this step's current added to the voltage at its start."""
        at_edge_v = abs(self._edge.change_v) if self._edge and self._set_a else 0.0
        return max(at_edge_v, self.resistance.ohm * abs(self._set_a))

    def near_limit(self, sample: Sample) -> bool:
        """Whether the voltage may be at the limit of this charge or discharge, given the read-out's error."""
        precision = self._precision
        margin_v = max(_NEAR_LIMIT_V * self._spec.series, precision.voltage_error_v) + 2 * precision.voltage_step_v
        if self._set_a > 0:
            return sample.voltage_v >= self._limits.high_v - margin_v
        return self._set_a < 0 and sample.voltage_v <= self._limits.low_v + margin_v

    def holds_voltage(self, sample: Sample) -> bool:
        """Whether the cycler is at constant voltage: near the limit, with less current than its peak or setpoint."""
        if not (self._edge and self.near_limit(sample)):
            return False
        flowing_a = abs(sample.current_a - self.zero_a) + self._noise_a.band
        return flowing_a < max(0.95 * self._peak_a, 0.9 * abs(self._set_a) - self._precision.current_error_a)

    def check(self, sample: Sample, set_a: float, elapsed_s: float) -> None:
        if set_a != self._set_a:
            self._begin_step(set_a, sample.time_s - elapsed_s)
        elif self._last and sample.time_s - self._last.time_s < _GLITCH_S and self.undecided:
            return
        if self._carries_current(sample):
            if self._edge is None and self._has_settled(sample):
                self._check_edge(sample)
            if self._edge:
                self._check_jumps(sample, self._edge)
                self._check_drift(sample)
            self._record(sample)

    def _record(self, sample: Sample) -> None:
        last, self._last = self._last or sample, sample
        self._recent.append(sample)
        while self._recent[0].time_s < sample.time_s - _SWING_S:
            self._recent.popleft()
        drawn_percent = soc_change_percent(-self._set_a, sample.time_s - last.time_s, self._spec.rated_ah)
        self._drawn_percent = 0.0 if self._set_a > 0 else self._drawn_percent + drawn_percent
        self._charged_at_a *= self._drawn_percent < _SURFACE_PERCENT
        if self._edge and not self.undecided:
            self._noise_v.add(sample.voltage_v)
            self._noise_a.add(sample.current_a)
            self._peak_a = max(self._peak_a, min(abs(one.current_a - self.zero_a) for one in (last, sample)))
            largest_a = self._precision.current_error_a + self._precision.current_step_a + 0.02 * self._spec.rated_ah
            if not self._set_a and abs(sample.current_a) <= largest_a:
                self.zero_a += (sample.current_a - self.zero_a) * (1 if last is sample else 0.2)

    def _carries_current(self, sample: Sample) -> bool:
        """False for the first sample that looks like an open circuit. The second is a stop."""
        last, first = self._last, self._first_without_current
        if not (self._set_a and last and self._looks_open(last, sample)):
            self._first_without_current = None
            return True
        if first is None:
            self._first_without_current = sample
            return False
        # Behind an open clip the cycler pulls its own capacitors to its floor, and from there they only bleed.
        floor_v = self._limits.low_v - FLOOR_MARGIN_V * self._spec.series - self._precision.voltage_error_v
        bled = math.exp(min(max(fall_per_s(first, sample), 0) * (first.time_s - last.time_s), 1))
        if self._set_a < 0 and sample.voltage_v > 0.4 * last.voltage_v and first.voltage_v * bled < floor_v:
            raise SafetyStop(CellFault.SHORT(**change(last, sample)))
        raise BenchFault(BenchProblem.OPEN_CIRCUIT(voltage_v=sample.voltage_v))

    def _looks_open(self, last: Sample, sample: Sample) -> bool:
        now_a, then_a = abs(sample.current_a - self.zero_a), abs(last.current_a - self.zero_a)
        noise_a = self._noise_a.band
        if now_a > noise_a + min(0.01 * self._spec.rated_ah, 0.1 * abs(self._set_a)) or not self.near_limit(sample):
            return False
        seconds = (self._first_without_current or sample).time_s - last.time_s
        if self._edge and seconds <= RAMP_S and then_a > 4 * (now_a + noise_a / 2):
            return True
        # The voltage ran to the limit with no current to take it there.
        ran_v = (sample.voltage_v - last.voltage_v) * math.copysign(1, self._set_a)
        no_offset = now_a + noise_a < 0.1 * abs(self._set_a)
        return no_offset and ran_v > 2 * _NEAR_LIMIT_V * self._spec.series + self._noise_v.band and seconds <= 15

    def _has_settled(self, sample: Sample) -> bool:
        elapsed_s, slack_a = sample.time_s - self._began_s, 0.1 * abs(self._set_a - self._was_a) + self._noise_a.band
        at_setpoint = abs(sample.current_a - self.zero_a - self._set_a) <= slack_a
        falling = self._last is not None and self._last.time_s >= self._began_s and self.near_limit(sample)
        falling = falling and self._last is not None and abs(sample.current_a) <= abs(self._last.current_a)
        return elapsed_s >= RAMP_S or (elapsed_s >= _SETTLE_S and (at_setpoint or falling))

    def _check_edge(self, sample: Sample) -> None:
        edge = self._edge = Edge(self._before_step or sample, sample)
        before, noise_v = edge.before, self._noise_v.band
        margin_v = self._margin_v(_DRIFT_V) + self._swing_v
        # Where the charging current grew or the discharge eased, the voltage cannot have fallen.
        backwards = edge.sharp and edge.change_a > self._noise_a.band and edge.change_v < -margin_v
        if backwards or self.resistance.has_grown(edge, margin_v):
            if edge.change_v > 0:
                raise BenchFault(BenchProblem.CONTACT(**change(before, sample)))
            if not self._set_a:
                raise FallAtRest(before, sample)
            source_v = before.voltage_v - max(before.current_a, 0) * 2 * self.resistance.ohm
            raise DropUnderCurrent(before, sample, source_v + 0.6 * edge.change_v, noise_v)
        if (acir_ohm := self._limits.acir_ohm) and self.resistance.exceeds(edge, acir_ohm, self._margin_v(_JUMP_V)):
            values = {"change_v": abs(edge.change_v), "change_a": abs(edge.change_a), "acir_mohm": 1000 * acir_ohm}
            raise BenchFault(BenchProblem.LEADS_IN_READING(**values))
        self.resistance.add(edge, noise_v, self._noise_a.band)
        if self._set_a > 0:
            self._drift = ChargeDrift(sample)
        elif not self._set_a:
            self._drift = RestDrift(sample, after_discharge=self._was_a < 0)

    def _margin_v(self, cell_v: float) -> float:
        """A margin per cell, scaled by the root of the cell count so that one cell's fault still shows in a string."""
        return cell_v * math.sqrt(self._spec.series) + self._noise_v.band

    def _source_v(self, sample: Sample) -> float:
        """V - I R. At constant current the setpoint stands for I, which keeps the current's noise out."""
        varies = self._set_a and abs(sample.current_a - self.zero_a - self._set_a) > 2 * self._noise_a.band
        return sample.voltage_v - self.resistance.ohm * (sample.current_a - self.zero_a if varies else self._set_a)

    def _check_jumps(self, sample: Sample, edge: Edge) -> None:
        last = sample if sample is edge.after or self._last is None else self._last
        series, lag_s, ohm = self._spec.series, self._precision.cell_lag_s, self.resistance.ohm
        v_per_s = _V_PER_PERCENT * soc_change_percent(abs(sample.current_a), 1, self._spec.rated_ah)
        age_ratio = (sample.time_s - self._began_s) / (last.time_s - self._began_s) if self._before_step else 1
        # Relaxation after an edge is at most logarithmic in time.
        allowed_v = v_per_s * (sample.time_s - last.time_s) + 0.3 * abs(edge.change_v) / series * math.log(age_ratio)
        source_v, noise_v = self._source_v(sample), self._noise_v.band
        if sample.cells_v and sample.time_s - self._began_s >= lag_s + _SETTLE_S:
            cell_noise_v = 1.5 * self._precision.cell_step_v + 0.005
            # Cells differ in resistance, so a changing current moves each by its own amount.
            spread_v = abs(sample.current_a - last.current_a) * ohm / series + 4 * v_per_s * lag_s
            ohmic_v = (sample.voltage_v - source_v) / series
            for cell, (detector, cell_v) in enumerate(zip(self._cells, sample.cells_v, strict=False)):
                if jump := detector.add(sample, cell_v - ohmic_v, 2 * _JUMP_V + allowed_v + spread_v, cell_noise_v):
                    self._attribute_cell_jump(cell, jump, sample)
        allowed_v = allowed_v * series + _JUMP_V * math.sqrt(series) + 2 * self._noise_a.band * ohm
        if jump := self._source.add(sample, source_v, allowed_v, noise_v):
            self._attribute_source_jump(jump, sample)
        if self._set_a > 0:
            self._check_held_current(sample)

    def _check_held_current(self, sample: Sample) -> None:
        """Looks for a jump in the current, which at constant voltage shows a small fault better than the voltage."""
        floor_a = self._noise_a.band + 0.02 * self._spec.rated_ah + self._regulation_band_a()
        flowing_a = max(sample.current_a - self.zero_a, 0) + floor_a
        if jump := self._current.add(sample, math.log(flowing_a), 0.25, self._noise_a.band / flowing_a):
            if not self.near_limit(jump.before if jump.size > 0 else sample):
                return
            if jump.size > 0 and sample.voltage_v > jump.before.voltage_v + self._regulation_band_v():
                return
            if jump.size > 0:
                size_v = self._source_v(jump.after) - self._source_v(jump.before)
                self._attribute_source_jump(Jump(jump.before, jump.after, min(size_v, -1e-6), 0.0), sample)
            # Over a longer gap, the quick taper of LFP looks the same.
            elif jump.after.time_s - jump.before.time_s <= RAMP_S:
                raise BenchFault(BenchProblem.CONTACT(**change(jump.before, sample)))

    def _regulation_band_v(self) -> float:
        return _REGULATION_V * self._spec.series + self._noise_v.band

    def _regulation_band_a(self) -> float:
        regulation_v = _REGULATION_V * self._spec.series
        return regulation_v / self.resistance.ohm if self.resistance.ohm else 0.05 * self._spec.rated_ah

    def _attribute_cell_jump(self, index: int, jump: Jump, now: Sample) -> None:
        """A drop of one tap is a shorted cell if the terminal voltage drops with it, and otherwise a faulty tap."""
        values = {"cell": index + 1, "before_v": jump.before.cells_v[index], "after_v": now.cells_v[index]}
        followed_v = self._source_v(now) - self._source_v(jump.before)
        if jump.size < 0 and followed_v < min(jump.size / 2, -self._noise_v.band):
            raise SafetyStop(CellFault.CELL_SHORT(**values))
        lowered = any(now_v < then_v - _JUMP_V for now_v, then_v in zip(now.cells_v, jump.before.cells_v, strict=True))
        if jump.size < 0 or not lowered:
            raise BenchFault(BenchProblem.TAP_JUMPED(**values))

    def _attribute_source_jump(self, jump: Jump, now: Sample) -> None:
        """Always raises: a bad contact, a short, or a drop that must be diagnosed with the output off."""
        before, noise_v = jump.before, self._noise_v.band
        contact, short = BenchProblem.CONTACT(**change(before, now)), CellFault.SHORT(**change(before, now))
        if jump.size > 0 or now.voltage_v < 0.4 * before.voltage_v or self._taps_stayed(before, now):
            raise BenchFault(contact)
        source_v = self._source_v(before)
        # No lead takes the voltage down at rest, or below the source in a charge.
        if not self._set_a or (self._set_a > 0 and now.voltage_v < source_v - noise_v):
            raise SafetyStop(short)
        if self._set_a > 0:
            raise DropUnderCurrent(before, now, source_v + jump.size / 2, noise_v)
        # The resistance was measured at another charge and temperature, so only part of it is relied on.
        # Towards the cut-off a sound battery sinks ever faster.
        sunk_v = (4 if self.near_limit(now) else 2) * min(jump.slope, 0) * (now.time_s - before.time_s)
        least_v = before.voltage_v + 0.4 * (source_v - before.voltage_v) + sunk_v
        raise DropUnderCurrent(before, now, least_v - noise_v / 2, noise_v)

    def _taps_stayed(self, before: Sample, now: Sample) -> bool:
        """Whether the terminals fell and the taps did not."""
        if self._precision.cell_lag_s or not (before.cells_v and now.cells_v):
            return False
        fall_v = before.voltage_v - now.voltage_v
        return fall_v > 2 * self._noise_v.band and sum(before.cells_v) - sum(now.cells_v) < fall_v / 3

    def _check_drift(self, sample: Sample) -> None:
        margin_v, earlier = _DRIFT_V * (1 + self._spec.series) / 2 + self._noise_v.band, None
        if isinstance(self._drift, RestDrift):
            surface = self._was_a < 0 and self._drawn_percent < _SURFACE_PERCENT
            earlier = self._drift.add(sample, margin_v + surface * _SURFACE_V * self._spec.series)
        elif self._drift and self._edge:
            # A battery that warms up needs less overpotential.
            margin_v += abs(self._edge.change_v)
            margin_v += (self._charged_at_a > 1.1 * self._set_a) * _SURFACE_V * self._spec.series
            margin_a = 2 * self._noise_a.band + 0.05 * self._spec.rated_ah + self._regulation_band_a()
            self._drift.forget_current_below(sample.voltage_v - self._regulation_band_v())
            earlier = self._drift.add(sample, margin_v, margin_a, holds_voltage=self.holds_voltage(sample))
        self._drifting_samples = self._drifting_samples + 1 if earlier else 0
        if earlier is None or self._drifting_samples < 3 or self._source.undecided or self._current.undecided:
            return
        if self._taps_stayed(earlier, sample):
            raise BenchFault(BenchProblem.CONTACT(**change(earlier, sample)))
        raise SafetyStop(CellFault.SHORT(**change(earlier, sample))) if self._set_a else FallAtRest(earlier, sample)
