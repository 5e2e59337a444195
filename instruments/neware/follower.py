"""Starting a test on a Neware channel, or finding it again, and following it to its end."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from instruments.neware.bts import Bts, View
from instruments.neware.programme import Programme
from instruments.neware.replies import FINISHED, NO_TEST, PROTECTED, WORKING, Place, Row
from instruments.neware.rows import RowGuard, guard_for
from instruments.neware.ticket import Ticket, confirm_stop
from instruments.neware.wording import BtsProblem
from instruments.procedures.plan import Plan
from instruments.runner import guards
from instruments.runner.diagnosis import Unexplained
from instruments.runner.journal import Journal, Sample, read_journal
from instruments.runner.progress import Progress
from instruments.runner.stops import BenchFault, Interrupted, LinkFault, SafetyStop

POLL_EVERY_S = 2.0
# Less than the station monitor allows, which would also lock a channel whose stop is confirmed.
SILENT_AFTER_S = 20.0
_ROWS_DUE_S, _CATCH_UP_S = 600.0, 1.0
# The battery as it is now says nothing about a fault that lies further back, and neither does its temperature.
_RECENT_ROWS = 15
Answer = TypeVar("Answer")


class ChannelInUse(BenchFault):
    """Nothing was started, since the channel is not free."""


class StartUnseen(BenchFault):
    """BTS may yet carry out the start."""


class NeedsInspection(BenchFault):
    """A limit was passed, and the rows do not show whose fault that is."""


@dataclass(frozen=True)
class Assignment:
    """The channel on which a test runs, and the ticket that identifies it there."""

    bts: Bts
    channel: str
    ticket: Ticket
    ticket_path: Path
    # The battery's temperature, if a logger reads it.
    thermometer: Callable[[], float] | None = None


class Follower(Progress):
    """Other threads may read its progress and set `stop`. The caller stops the test, however this ends."""

    def __init__(self, plan: Plan, programme: Programme, assignment: Assignment, stop: threading.Event) -> None:
        super().__init__(plan)
        self._assignment, self._bts, self._ticket, self._stop = assignment, assignment.bts, assignment.ticket, stop
        self._rows, self._heat = RowGuard(plan, programme.stages), guard_for(plan.limits)
        self._last_update_at = self._began_at = time.monotonic()
        self._logged_s, self._total_s, self._breaches = -math.inf, math.nan, 0
        self._fetch_failed_at = self._ended_at = math.inf
        self._temperature_c: float | None = None
        self._place: Place

    def _pause(self, seconds: float) -> None:
        if self._stop.is_set() or self._stop.wait(seconds):
            raise Interrupted

    def _with_retries(self, ask: Callable[[], Answer]) -> Answer:
        while True:
            try:
                return ask()
            except LinkFault:
                if time.monotonic() - self._last_update_at > SILENT_AFTER_S:
                    raise
            self._pause(POLL_EVERY_S / 2)

    def _sample_of(self, view: View) -> Sample:
        """The channel's status as a sample, with the temperature, which is judged on the station's clock."""
        sample = Sample(time.monotonic() - self._began_at, view.status.current_a, view.status.voltage_v)
        if thermometer := self._assignment.thermometer:
            self._temperature_c = self._with_retries(thermometer)
            sample = replace(sample, temperature_c=self._temperature_c)
            self._heat.circuit = self._rows.guard.circuit  # It knows how much heat the current explains.
            self._heat.check_temperature(sample)
        return sample

    def inspect(self) -> Sample:
        """Checks that the channel is free and its battery fit to start, and returns the reading."""
        self._place = self._with_retries(partial(self._bts.place, self._assignment.channel))
        view = self._with_retries(partial(self._bts.view, self._place))
        if not view.off or view.status.state == PROTECTED:
            status = view.status
            raise ChannelInUse(BtsProblem.IN_USE(name=self._place.name, state=status.state, barcode=status.barcode))
        self._ticket.earlier_id = view.test.id
        self.latest = self._sample_of(view)
        guards.check_before_start(self.latest, self.plan.limits)
        return self.latest

    def start(self, barcode: str, step_file: str, backup_folder: str) -> None:
        """After `inspect`. It asks once: if the reply is lost, only the channel can tell what came of it."""
        self._pause(0)
        replace(self._ticket, sent=True).save(self._assignment.ticket_path)
        self._ticket.sent, accepted = True, None
        with suppress(LinkFault):
            accepted = self._bts.client.start(self._place, barcode, step_file, backup_folder)
        if accepted is False:
            raise BenchFault(BtsProblem.START_REFUSED(name=self._place.name, path=step_file))
        self.find(accepted=bool(accepted))

    def find(self, *, accepted: bool = False) -> None:
        """Finds the number of the started test. A stop does not interrupt this, since stopping needs that number."""
        ticket, self._last_update_at = self._ticket, time.monotonic()
        while ticket.test_id is None:
            with suppress(BenchFault):
                view = self._bts.view(self._bts.place(self._assignment.channel))
                if ticket.is_new(view) and (accepted or ticket.owns(view)):
                    ticket.test_id = view.test.id
                    ticket.save(self._assignment.ticket_path)
                    break
            if time.monotonic() - self._last_update_at > SILENT_AFTER_S:
                raise StartUnseen(BtsProblem.START_UNSEEN(name=self._assignment.channel))
            time.sleep(POLL_EVERY_S / 4)
        self._last_update_at = time.monotonic()
        self._place = self._with_retries(partial(self._bts.place, self._assignment.channel))

    def follow(self, journal: Journal) -> None:
        """Every row is judged from the first, so also those that were logged while the station was away."""
        if logged := read_journal(journal.path):
            self._logged_s = float(logged.time_s[-1]) + 0.0005
        view = self._with_retries(partial(self._bts.view, self._place))
        while True:
            if not self._ticket.owns(view):
                raise BenchFault(BtsProblem.REPLACED(name=self._place.name))
            present = self._sample_of(view)
            self._catch_up(view.test.rows, journal)
            if view.status.state == WORKING:
                self._check_present(view, present)
            elif self._has_finished(view, present):
                return
            self._pause(POLL_EVERY_S)
            view = self._with_retries(partial(self._bts.view, self._place, POLL_EVERY_S / 2))

    def _has_finished(self, view: View, present: Sample) -> bool:
        """Whether a test that no longer runs ended properly. Its last rows are awaited first: they may show a fault."""
        state, last = view.status.state, self._rows.sample or present
        if view.test.id != NO_TEST and self._rows.rows >= view.test.rows:
            if state == PROTECTED:
                raise NeedsInspection(BtsProblem.PROTECTED(voltage_v=last.voltage_v))
            if state != FINISHED:
                raise BenchFault(BtsProblem.ENDED_THERE(state=state))
            if view.test.complete and view.off:
                if step_id := self._rows.step_not_run():
                    raise BenchFault(BtsProblem.ENDED_EARLY(step=step_id))
                return True
        self._last_update_at, self.latest = time.monotonic(), replace(present, time_s=self._time_s)
        self._ended_at = min(self._ended_at, self._last_update_at)
        if self._last_update_at - self._ended_at > _ROWS_DUE_S:
            raise BenchFault(BtsProblem.ROWS_MISSING())
        return False

    @property
    def _time_s(self) -> float:
        return self._rows.sample.time_s if self._rows.sample else 0.0

    def _check_present(self, view: View, present: Sample) -> None:
        """Checks the channel's live status, since its rows may be far apart or late."""
        if view.status.total_s != self._total_s:
            self._total_s, self._last_update_at = view.status.total_s, time.monotonic()
            self.latest = replace(present, time_s=view.status.total_s)
        if (silent_s := time.monotonic() - self._last_update_at) > SILENT_AFTER_S:
            raise BenchFault(BtsProblem.SILENT(seconds=silent_s))
        try:
            guards.check_window(present, self.plan.limits)
            self._breaches = 0
        except (SafetyStop, BenchFault) as breach:
            self._breaches += 1
            if self._breaches >= guards.DISAGREEING_SAMPLES:
                raise NeedsInspection(breach.reason) from None

    def _fetch(self) -> list[Row]:
        """The next rows. Empty while another channel downloads, or a failed download may still be tried again."""
        assert self._ticket.test_id is not None
        try:
            if (rows := self._bts.rows(self._place, self._ticket.test_id, self._rows.rows + 1)) == []:
                raise LinkFault(BtsProblem.ROWS_MISSING())
        except LinkFault:
            self._fetch_failed_at = min(self._fetch_failed_at, time.monotonic())
            if time.monotonic() - self._fetch_failed_at > SILENT_AFTER_S:
                raise
            return []
        if rows:
            self._fetch_failed_at = self._ended_at = math.inf
        return rows or []

    def _catch_up(self, count: int, journal: Journal) -> None:
        """A long backlog is left for later rounds, so that the battery as it is now stays guarded."""
        until = time.monotonic() + _CATCH_UP_S
        while self._rows.rows < count and time.monotonic() < until and (rows := self._fetch()):
            for row in rows:
                recent = count - row.number < _RECENT_ROWS
                try:
                    self._take(row, journal, self._temperature_c if recent else None)
                except Unexplained as fault:
                    raise (self._diagnose(fault) if recent else fault) from None
            self._last_update_at = time.monotonic()
            self._pause(0)

    def _take(self, row: Row, journal: Journal, temperature_c: float | None) -> None:
        sample = self._rows.place(row)
        self.step, self._elapsed_s = self._rows.action, self._rows.elapsed_s
        self.latest = sample if temperature_c is None else replace(sample, temperature_c=temperature_c)
        try:
            if sample.time_s > self._logged_s:
                journal.write(self.step, self.latest)
        finally:  # A breach outranks a full disk.
            self._rows.judge(sample)

    def _diagnose(self, fault: Unexplained) -> SafetyStop | BenchFault:
        """Stop the test, and watch the battery until it shows whose fault this is."""
        resting: list[Sample] = []
        if confirm_stop(self._bts, self._assignment.channel, self._ticket):
            with suppress(BenchFault):
                while (view := self._bts.view(self._place)).off:
                    resting.append(self._sample_of(view))
                    self.latest = replace(resting[-1], time_s=self._time_s)
                    if verdict := fault.verdict(resting):
                        return verdict
                    time.sleep(POLL_EVERY_S / 2)
        return fault
