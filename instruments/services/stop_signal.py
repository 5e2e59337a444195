"""Stop all, by a way that needs no database: a notice of its time, which stops every test confirmed before it."""

import hashlib
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from estimation.messages import Message
from grading.roles import Actor, Role, require
from instruments.models import Job
from instruments.scheduled.wording import FolderNote
from instruments.services import broadcast
from instruments.services.heartbeat import Watch, watches
from instruments.services.jobs import run_by_hand, stop_all
from instruments.services.wording import StopReport

ANSWER_WITHIN_S = 3.0
_SIGNAL, _ANSWERS = "stop-all", "stop-all-heard"


@dataclass(frozen=True)
class Heard:
    stations: list[str]
    tests: int

    @property
    def report(self) -> Message:
        if not self.stations:
            return StopReport.UNHEARD()
        return StopReport.UNRECORDED(count=self.tests, stations=", ".join(self.stations))


def signal_stop() -> float:
    """Returns the signal's time."""
    broadcast.post(_SIGNAL, now_s := time.time())
    return now_s


def last_stop_s() -> float:
    return max(broadcast.read(_SIGNAL), default=0.0)


def stop_everything(*, actor: Actor) -> int:
    """Signal the stations first, since the database may be slow to take the aborts. Returns their number."""
    require(actor, Role.OPERATOR)
    signal_stop()
    # Some may have ended before the aborts are written.
    running = Job.objects.filter(state=Job.State.RUNNING).exclude(pk__in=run_by_hand()).count()
    return max(stop_all(actor=actor), running)


def beyond_reach() -> list[str]:
    """The channels that are running and that Stop all cannot switch off."""
    return sorted(str(job.channel) for job in run_by_hand().select_related("channel__station"))


def stop_report(count: int, not_stopped: Sequence[str]) -> str:
    if not not_stopped:
        return StopReport.REQUESTED(count=count)
    warning = FolderNote.NONE_STOPPED(channels=", ".join(not_stopped))
    return f"{warning} {StopReport.REQUESTED(count=count)}" if count else warning


def await_answers(signal_s: float) -> Heard:
    """Waits all of ANSWER_WITHIN_S, since the number of stations is not known without the database."""
    time.sleep(max(min(signal_s + ANSWER_WITHIN_S - time.time(), ANSWER_WITHIN_S), 0))
    answers = {answer["name"]: answer for answer in broadcast.read(_ANSWERS) if answer["signal_s"] >= signal_s}
    stations = {station for answer in answers.values() for station in answer["stations"]}
    return Heard(sorted(stations), sum(answer["tests"] for answer in answers.values()))


def confirmed_before(job: Job, signal_s: float) -> bool:
    return (job.confirmed_at or job.created_at).timestamp() <= signal_s


def _obey(signal_s: float, among: Sequence[Watch]) -> int:
    """Returns how many tests it concerns."""
    concerned = [watch for watch in among if watch.driving and confirmed_before(watch.job, signal_s)]
    for watch in concerned:
        watch.stop.ask("Aborted")
    return len(concerned)


def obey_last_stop(watch: Watch) -> None:
    """For a job that was confirmed before Stop all, and is claimed only after it."""
    _obey(StopListener.answered_s, [watch])


class StopListener:
    answered_s: ClassVar[float] = 0.0

    def __init__(self) -> None:
        self.stations: list[str] = []

    def listen(self) -> None:
        for signal_s in broadcast.read(_SIGNAL):
            tests = _obey(signal_s, watches())
            if signal_s > self.answered_s:
                StopListener.answered_s = signal_s
                name = hashlib.sha256(f"{socket.gethostname()} {self.stations}".encode()).hexdigest()[:16]
                answer = {"name": name, "signal_s": signal_s, "stations": self.stations, "tests": tests}
                broadcast.post(_ANSWERS, answer, name)
