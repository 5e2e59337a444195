"""One channel of a virtual Neware cycler, which carries out a step file on a simulated battery."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from instruments.neware.replies import FINISHED, PROTECTED, WORKING
from instruments.neware.step_file import Kind, Schedule, Step, running_order
from instruments.virtual.battery import SimulatedBattery

_LONGEST_TICK_S, _SHORTEST_TICK_S = 30.0, 0.1
_USUAL_RECORD_S = 30.0
# A held voltage is regulated this often, or the current would swing.
_HOLD_TICK_S = 5.0
_MOST_STAGES = 100_000


class LoggedRow(NamedTuple):
    step_id: int
    kind: Kind
    total_s: float
    step_s: float
    voltage_v: float
    current_a: float
    moved_ah: float
    moved_wh: float


@dataclass
class VirtualTest:
    id: int
    barcode: str
    rows: list[LoggedRow] = field(default_factory=list)


class NewareChannel:
    """Without a battery its leads are open. `tests` holds every test that was started on it."""

    def __init__(self, battery: SimulatedBattery | None = None) -> None:
        self.battery, self.state = battery, FINISHED
        self.tests: list[VirtualTest] = []
        self.now = LoggedRow(0, Kind.END, 0, 0, 0, 0, 0, 0)
        self._due_s = 0.0

    @property
    def current_a(self) -> float:
        return self.now.current_a if self.state == WORKING else 0.0

    @property
    def voltage_v(self) -> float:
        return self._voltage_at(self.current_a)

    def _voltage_at(self, current_a: float) -> float:
        return self.battery.voltage_at(current_a) if self.battery else 0.0

    def start(self, schedule: Schedule, test: VirtualTest) -> None:
        self._schedule, self._ahead = schedule, iter(running_order(schedule, _MOST_STAGES))
        self.tests.append(test)
        self.state, self._due_s, self.now = WORKING, 0.0, self.now._replace(total_s=0.0)
        self._next_step()

    def _next_step(self) -> None:
        if (step_id := next(self._ahead, None)) is None:
            self.state = FINISHED
            return
        self._step: Step = self._schedule.steps[step_id - 1]
        current_a = self._regulated_a()
        self.now = LoggedRow(
            step_id, self._step.kind, self.now.total_s, 0.0, self._voltage_at(current_a), current_a, 0, 0
        )
        self._tick_s, self._logged_s = 1.0, -math.inf
        self._log_and_check_end()

    def _regulated_a(self) -> float:
        step, battery = self._step, self.battery
        most_a = step.current_a or 0.0
        if battery is None or battery.clip_open:
            return 0.0
        if step.kind.holds and step.voltage_v:
            most_a = min(most_a, max(step.kind.sign * battery.current_at(step.voltage_v), 0))
        return step.kind.sign * most_a

    def _headroom_v(self) -> float:
        step = self._step
        if step.kind.holds or not (step.voltage_v and step.kind.sign):
            return math.inf
        return step.kind.sign * (step.voltage_v - self.now.voltage_v)

    def _breaches(self) -> bool:
        now, limit = self.now, self._step.protection or self._schedule.protection
        upper = ((now.voltage_v, limit.high_v), (now.current_a, limit.highest_a), (now.moved_ah, limit.most_ah))
        lower = ((now.voltage_v, limit.low_v), (now.current_a, limit.lowest_a))
        return any(most is not None and value > most for value, most in upper) or any(
            least is not None and value < least for value, least in lower
        )

    def _is_over(self) -> bool:
        now, step = self.now, self._step
        return (
            now.step_s >= (step.duration_s or math.inf) - 1e-6
            or now.moved_ah >= (step.most_ah or math.inf)
            or self._headroom_v() <= 0
            or (step.kind.holds and abs(now.current_a) <= (step.taper_a or -1))
        )

    @property
    def _record_s(self) -> float:
        return self._step.record_s or self._schedule.record_s or _USUAL_RECORD_S

    def _log_and_check_end(self) -> None:
        breach, over = self._breaches(), self._is_over()
        if breach or over or self.now.step_s >= self._logged_s + self._record_s - 1e-6:
            self.tests[-1].rows.append(self.now)
            self._logged_s = self.now.step_s
        if breach:
            self.state = PROTECTED
        elif over:
            self._next_step()

    def _tick(self, seconds: float) -> None:
        was, headroom_v = self.now, self._headroom_v()
        if self.battery:
            self.battery.carry(was.current_a, seconds)
        current_a, moved_ah = self._regulated_a(), abs(was.current_a) * seconds / 3600
        times = (was.total_s + seconds, was.step_s + seconds)
        moved = (was.moved_ah + moved_ah, was.moved_wh + moved_ah * was.voltage_v)
        self.now = LoggedRow(was.step_id, was.kind, *times, self._voltage_at(current_a), current_a, *moved)
        # The ticks shorten towards an end voltage, which a real cycler meets within a tenth of a second.
        held = was.kind.holds and abs(self.now.voltage_v / (self._step.voltage_v or 1) - 1) < 0.02
        self._tick_s = _HOLD_TICK_S if held else _LONGEST_TICK_S
        if headroom_v < math.inf and (closed_v := headroom_v - self._headroom_v()) > 0:
            self._tick_s = min(max(self._headroom_v() / closed_v * seconds / 2, _SHORTEST_TICK_S), _LONGEST_TICK_S)
        self._log_and_check_end()

    def pass_time(self, seconds: float) -> None:
        self._due_s += seconds
        while self.state == WORKING:
            until_s = min(self._logged_s + self._record_s, self._step.duration_s or math.inf)
            if (tick_s := min(self._tick_s, until_s - self.now.step_s)) > self._due_s:
                return
            self._due_s -= tick_s
            self._tick(tick_s)
        if self.battery and self._due_s:
            self.battery.carry(0.0, self._due_s)
        self._due_s = 0.0
