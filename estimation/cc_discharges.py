"""Finding constant-current discharges in a log, and telling full ones from partial ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimation.budgets import REFERENCE_C
from estimation.messages import Message
from estimation.rest_currents import REST_C_RATE, REST_SHARE_OF_LOAD
from estimation.series import FloatArray, Series
from estimation.spec import CellSpec
from estimation.steady_loads import Rows, SteadyLoad, find_steady_loads
from estimation.taps.readings import cell_range_v
from estimation.wording import SetAsideBecause

SHORTEST_S = 120
# Per cell: how far short of a voltage limit a test may stop, and of a cut-off that is only the chemistry's typical one.
CUT_OFF_TOLERANCE_V = 0.06
_UNSTATED_CUT_OFF_TOLERANCE_V = 0.32
FULL_WITHIN_V = {"lfp": 0.32, "lto": 0.25}
FULL_WITHIN_DEFAULT_V = 0.12
# A fully charged cell rests up to this far below its charge voltage.
RELAXES_V = {"lfp": 0.27, "lto": 0.2}
# Their OCV is too flat to give the SOC.
FLAT_CHEMISTRIES = ("lfp", "lto")
# Allowance for the load, per C, when no sample shows the voltage before it.
LOAD_DROP_V_PER_C = 0.15
# A discharge with more pauses is a pulse test, whose rests add capacity.
MOST_PAUSES = 4
# Interruptions that measure resistance are too short to add capacity.
_SHORT_PAUSE_S, _MOST_SHORT_PAUSES = 100, 20
NEGLIGIBLE_SHARE = 0.001
SAME_RATE_WITHIN = 0.1
SAME_TEMPERATURE_K = 8
# Two discharges began equally full if their rest voltages, or their capacities, agree within this share.
SAME_START_WITHIN = 0.01


@dataclass(frozen=True, eq=False)
class Discharge:
    # The samples under load, without those of any pause.
    samples: Series
    drawn_ah: FloatArray
    current_a: float
    # The last sample before the load, if the battery was resting.
    rest_v: float | None
    # The lowest cell's last voltage.
    end_v: float
    set_aside_because: Message | None
    # The log that holds it, and its place there, pauses included.
    log: Series | None = None
    rows: slice = field(default_factory=lambda: slice(0))
    # Indices into `samples` at which the load came back after a pause.
    resumed_at: tuple[int, ...] = ()
    # Drawn after the constant current, while the voltage was held. It is no part of the capacity.
    tail_ah: float = 0.0
    # Charge that may or may not have flowed in gaps of the log.
    gap_uncertainty_ah: float = 0.0
    # Drawn below a stated cut-off. Neither it nor its samples are part of the discharge.
    past_cut_off_ah: float = 0.0
    # Of a two-stage discharge, whose `current_a` is that of its slow second stage.
    first_stage: "Discharge | None" = None
    # Counted for the time between the last sample at rest and the first under load. It may not have flowed.
    lead_in_ah: float = 0.0

    @property
    def capacity_ah(self) -> float:
        return float(self.drawn_ah[-1])

    @cached_property
    def depth(self) -> FloatArray:
        """The charge drawn at each sample, as a share of the capacity."""
        return self.drawn_ah / self.capacity_ah

    def voltage_at(self, drawn_ah: FloatArray) -> FloatArray:
        return np.interp(drawn_ah, self.drawn_ah, self.samples.voltage_v, right=np.nan)

    def _temperatures_c(self) -> FloatArray:
        """The battery's own readings, else those of the air around it."""
        for channel in (self.samples.temperature_c, self.samples.ambient_c):
            if channel is not None and np.isfinite(channel).any():
                return channel[np.isfinite(channel)]
        return np.empty(0)

    @cached_property
    def start_temperature_c(self) -> float | None:
        return float(np.median(logged_c[:3])) if len(logged_c := self._temperatures_c()) else None

    @cached_property
    def mean_temperature_c(self) -> float | None:
        return float(logged_c.mean()) if len(logged_c := self._temperatures_c()) else None

    @property
    def coldest_c(self) -> float | None:
        """The lower of the starting and the mean temperature. Self-heating hides a cold start in the mean."""
        known_c = [value for value in (self.start_temperature_c, self.mean_temperature_c) if value is not None]
        return min(known_c, default=None)

    @property
    def resting_a(self) -> float:
        return REST_SHARE_OF_LOAD * self.current_a

    @property
    def near_reference_temperature(self) -> bool:
        """Whether it began near 25 °C. An unlogged temperature is taken to have."""
        return self.start_temperature_c is None or abs(self.start_temperature_c - REFERENCE_C) <= SAME_TEMPERATURE_K

    def step_drop_v(self, after_s: float) -> float:
        """The fall of the terminal voltage from rest to this long into the load. NaN if no rest was logged."""
        time_s = self.samples.time_s
        return (self.rest_v or np.nan) - float(np.interp(time_s[0] + after_s, time_s, self.samples.voltage_v))

    def at_rate_of(self, other: "Discharge") -> bool:
        return abs(self.current_a / other.current_a - 1) <= SAME_RATE_WITHIN

    def began_within(self, kelvin: float, other: "Discharge") -> bool:
        """An unlogged temperature is taken to be the other's."""
        own_c, other_c = self.start_temperature_c, other.start_temperature_c
        return own_c is None or other_c is None or abs(own_c - other_c) <= kelvin

    @cached_property
    def rest_after(self) -> Series | None:
        """The rest that follows directly, if the log has one."""
        if self.log is None:
            return None
        following_a = self.log.current_a[self.rows.stop :]
        length = int(np.argmax(np.append(np.abs(following_a) > self.resting_a, True)))
        return self.log.take(slice(self.rows.stop, self.rows.stop + length)) if length else None


def empty_below_v(spec: CellSpec) -> float:
    """The highest voltage of a cell at which a discharge counts as having reached the cut-off."""
    return spec.v_min + (CUT_OFF_TOLERANCE_V if spec.window_stated else _UNSTATED_CUT_OFF_TOLERANCE_V)


def _end_points_v(samples: Series, rest_v: float | None, spec: CellSpec) -> tuple[float, float]:
    """The highest cell at the start, at rest if there was one, and the lowest at the end: these limit a string."""
    lowest_v, highest_v = cell_range_v(samples.take(np.linspace(0, len(samples) - 1, 100).astype(int)), spec)
    return float(highest_v[0] + (rest_v - samples.voltage_v[0] if rest_v else 0) / spec.series), float(lowest_v[-1])


def _why_not_empty(end_v: float, spec: CellSpec, *, log_ends: bool) -> Message | None:
    # Cut-offs are set to round voltages, so a log that ends under load anywhere else was cut short.
    if log_ends and end_v > spec.v_min + CUT_OFF_TOLERANCE_V and abs(end_v - round(end_v, 1)) > 0.005:
        return SetAsideBecause.FILE_ENDS(end_v=end_v)
    if end_v > empty_below_v(spec):
        return SetAsideBecause.STOPPED_EARLY(end_v=end_v)
    return None


def _why_not_full(start_v: float, load_c_rate: float, spec: CellSpec) -> Message | None:
    """`load_c_rate` is the load under which `start_v` was read."""
    allowed_v = FULL_WITHIN_V.get(spec.chemistry, FULL_WITHIN_DEFAULT_V) + LOAD_DROP_V_PER_C * load_c_rate
    if start_v >= spec.v_max - allowed_v:
        return None
    return (SetAsideBecause.START_UNSEEN if load_c_rate else SetAsideBecause.NOT_FULL)(start_v=start_v)


def _rows_to_cut_off(log: Series, charge_ah: FloatArray, rows: Rows, spec: CellSpec) -> Rows:
    """Up to the sample at which a cycler set to the stated cut-off would have stopped."""
    if not spec.window_stated:
        return rows
    # From the last time that it stood above the cut-off, so that one stray reading does not end it.
    above = np.flatnonzero(cell_range_v(log.take(rows), spec).lowest_v > spec.v_min)
    if not len(above):
        return rows
    kept = rows[: max(above[-1] + 2, 3)]
    past_ah, whole_ah = charge_ah[[kept[-1], rows[0]]] - charge_ah[rows[-1]]
    return kept if past_ah > NEGLIGIBLE_SHARE * whole_ah else rows


def _gap_correction(samples: Series, moved_ah: FloatArray) -> tuple[FloatArray, float]:
    """Charge to take out of each interval, and the uncertainty that remains.

    Without a counter, a gap is lost samples or a suspended test. Only in the first does the voltage go on falling.
    """
    time_s, voltage_v = samples.time_s, samples.voltage_v
    spans_s, suspended_ah, uncertainty_ah = np.diff(time_s), np.zeros_like(moved_ah), 0.0
    for at in np.flatnonzero(moved_ah > 0.005 * moved_ah.sum()):
        if spans_s[at] < 8 * np.median(spans_s[max(at - 5, 0) : at + 6]):
            continue
        window_s = min(spans_s[at], (time_s[-1] - time_s[0] - spans_s[at]) / 20)
        earlier_v, later_v = np.interp([time_s[at] - window_s, time_s[at + 1] + window_s], time_s, voltage_v)
        expected_falls_v = np.array([earlier_v - voltage_v[at], voltage_v[at + 1] - later_v]) * spans_s[at] / window_s
        fell_v = voltage_v[at] - voltage_v[at + 1]
        share = fell_v / expected_falls_v.min() if expected_falls_v.min() > 0 else float(fell_v > 0)
        if share < 0.3:
            suspended_ah[at] = moved_ah[at]
        uncertainty_ah += moved_ah[at] * (max(share, 0.0) if share < 0.3 else max(1 - share, 0.05))
    return suspended_ah, uncertainty_ah


def _lead_in_ah(log: Series, start: int, samples: Series) -> float:
    """The charge of half a sampling interval, since the load began between two samples. Zero if negligible."""
    span_s = min(log.time_s[start] - log.time_s[start - 1], np.median(np.diff(samples.time_s)))
    significant = span_s / 2 > NEGLIGIBLE_SHARE * np.ptp(samples.time_s)
    return float(-log.current_a[start] * span_s / 2 / 3600) if significant else 0.0


def _discharge(log: Series, charge_ah: FloatArray, load: SteadyLoad, spec: CellSpec) -> Discharge:
    rows = _rows_to_cut_off(log, charge_ah, load.rows, spec)
    span, resumed_at = slice(int(rows[0]), int(rows[-1]) + 1), np.flatnonzero(np.diff(rows) > 1) + 1
    samples = log.take(rows if len(resumed_at) else span)
    # After a long lead-in at another current, the constant part stands alone.
    ramped = charge_ah[load.start] - charge_ah[rows[0]] < 0.02 * (charge_ah[rows[0]] - charge_ah[rows[-1]])
    start = load.start if ramped else rows[0]
    resting_a = max(REST_C_RATE * spec.rated_ah, REST_SHARE_OF_LOAD * load.current_a)
    # Noise can make the last samples of a rest look like the start of the load.
    start += int(np.argmax(log.current_a[start : rows[0] + 1] < -resting_a))
    rest_v = float(log.voltage_v[start - 1]) if start and abs(log.current_a[start - 1]) <= resting_a else None
    if rest_v and log.voltage_v[start] > (1 + SAME_START_WITHIN) * rest_v:
        # A load cannot raise the voltage, so the log leaves out a charge since that rest.
        rest_v = None
    # The counter also holds what flowed between the step's start and its first sample.
    origin = start - 1 if rest_v and log.net_ah is not None else start
    drawn_ah, uncertainty_ah = charge_ah[origin] - charge_ah[rows], 0.0
    lead_in_ah = _lead_in_ah(log, start, samples) if rest_v and log.net_ah is None else 0.0
    if log.net_ah is None:
        drawn_ah += lead_in_ah
        moved_ah = np.diff(drawn_ah)
        # Across a pause the load may have flowed for no time at all, however far apart the samples of the rest lie.
        moved_ah[resumed_at - 1] = np.minimum(moved_ah[resumed_at - 1], np.median(moved_ah))
        suspended_ah, uncertainty_ah = _gap_correction(samples, moved_ah)
        drawn_ah[1:] = drawn_ah[0] + np.cumsum(moved_ah - suspended_ah)
    start_v, end_v = _end_points_v(samples, rest_v, spec)
    load_c_rate = 0.0 if rest_v else load.current_a / spec.rated_ah
    why = _why_not_empty(end_v, spec, log_ends=rows[-1] + 1 == len(log))
    long_pauses = np.count_nonzero(np.diff(samples.time_s)[resumed_at - 1] > _SHORT_PAUSE_S)
    if not why and (long_pauses > MOST_PAUSES or len(resumed_at) > _MOST_SHORT_PAUSES):
        why = SetAsideBecause.PULSE_TEST(pauses=len(resumed_at))
    if not why and drawn_ah[-1] <= 0:
        why = SetAsideBecause.COUNTER_STILL()
    return Discharge(
        samples=samples,
        drawn_ah=np.maximum.accumulate(drawn_ah),
        current_a=load.current_a,
        rest_v=rest_v,
        end_v=end_v,
        set_aside_because=why or _why_not_full(start_v, load_c_rate, spec),
        log=log,
        rows=span,
        resumed_at=tuple(resumed_at.tolist()),
        tail_ah=float(charge_ah[load.rows[-1]] - charge_ah[load.stop - 1]),
        gap_uncertainty_ah=uncertainty_ah,
        past_cut_off_ah=float(charge_ah[rows[-1]] - charge_ah[load.rows[-1]]),
        lead_in_ah=lead_in_ah,
    )


def find_discharges(log: Series, spec: CellSpec) -> Iterator[Discharge]:
    """The log's constant-current discharges. One that is not from full to empty says why it is set aside."""
    charge_ah = log.charge_ah()
    empty_v = (spec.v_min + CUT_OFF_TOLERANCE_V) * spec.series
    for load in find_steady_loads(log, -1, REST_C_RATE * spec.rated_ah, empty_v, SHORTEST_S):
        yield _discharge(log, charge_ah, load, spec)


def full_discharges(logs: Sequence[Series], spec: CellSpec) -> list[Discharge]:
    return [one for log in logs for one in find_discharges(log, spec) if not one.set_aside_because]


def best_of_repeats(repeats: Sequence[Discharge]) -> Discharge:
    """The last, which follows any conditioning, of those that ran near 25 °C, began full and had no pause."""
    fullest = max(repeats, key=lambda one: one.rest_v or 0.0)

    def rank(one: Discharge) -> tuple[bool, bool, bool]:
        began_lower = bool(one.rest_v and fullest.rest_v and one.rest_v < (1 - SAME_START_WITHIN) * fullest.rest_v)
        began_short = began_lower and one.capacity_ah < (1 - SAME_START_WITHIN) * fullest.capacity_ah
        return one.near_reference_temperature, not began_short, not one.resumed_at

    return max(reversed(repeats), key=rank)


def repeats_of(discharge: Discharge, discharges: Sequence[Discharge]) -> list[Discharge]:
    return [one for one in discharges if one.at_rate_of(discharge)]


def one_per_rate(discharges: Sequence[Discharge]) -> list[Discharge]:
    """The best discharge at each current, slowest first."""
    kept, left = [], list(discharges)
    while left:
        repeats = repeats_of(min(left, key=lambda one: one.current_a), left)
        kept.append(best_of_repeats(repeats))
        left = [one for one in left if one not in repeats]
    return kept
