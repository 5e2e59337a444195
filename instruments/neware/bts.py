"""One BTS server as the threads of a station share it: one connection, and one inquiry for all followed channels."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from instruments.neware.client import Client, Login
from instruments.neware.replies import FINISHED, PROTECTED, STOPPED, LatestTest, Place, Status
from instruments.neware.wording import BtsProblem
from instruments.runner.stops import BenchFault, LinkFault

_NO_CURRENT_A = 0.05
_servers: dict[Login, "Bts"] = {}
_servers_lock = threading.Lock()


@dataclass(frozen=True)
class View:
    """The test is asked for after the status, so the status is never of a later test."""

    status: Status
    test: LatestTest

    @property
    def off(self) -> bool:
        """A paused test could go on, and so could one in a state that is not known."""
        return self.status.state in (FINISHED, STOPPED, PROTECTED) and abs(self.status.current_a) <= _NO_CURRENT_A


def names_of(places: list[Place]) -> str:
    """Each sub-device's run of channels, as in "21-1-1 to 21-1-8"."""
    runs: list[list[Place]] = []
    for place in places:
        last = runs[-1][-1] if runs else None
        if last and (last.devid, last.subdevid, last.chlid + 1) == (place.devid, place.subdevid, place.chlid):
            runs[-1].append(place)
        else:
            runs.append([place])
    return ", ".join(f"{run[0].name} to {run[-1].name}" if run[1:] else run[0].name for run in runs) or "none"


class Bts:
    def __init__(self, login: Login) -> None:
        self.client = Client(login)
        self._users = 0
        self._surveying = threading.Lock()
        self._asked: set[Place] = set()
        self._views: dict[Place, View | ValueError] = {}
        self._surveyed_at = 0.0

    @classmethod
    @contextmanager
    def using(cls, login: Login) -> Iterator["Bts"]:
        with _servers_lock:
            bts = _servers.setdefault(login, cls(login))
            bts._users += 1
        try:
            yield bts
        finally:
            with _servers_lock:
                bts._users -= 1
                if not bts._users:
                    _servers.pop(login).client.close()

    def place(self, name: str) -> Place:
        places = self.client.places()
        if not (found := [place for place in places if place.name == name]):
            raise BenchFault(BtsProblem.NO_SUCH_CHANNEL(name=name, known=names_of(places)))
        return found[0]

    def views(self, places: list[Place]) -> dict[Place, View | ValueError]:
        both = zip(places, self.client.status(places), self.client.latest_tests(places), strict=True)
        return {place: View(status, test) if isinstance(status, Status) else status for place, status, test in both}

    def view(self, place: Place) -> View:
        """As it is now."""
        if isinstance(view := self.views([place])[place], ValueError):
            raise LinkFault(BtsProblem.DAMAGED(command="inquire", problem=str(view)))
        return view

    def recent_view(self, place: Place, within_s: float) -> View:
        """From a survey of the channels that have asked since the last. Whom that misses asks alone."""
        self._asked.add(place)
        if self._surveying.acquire(blocking=False):
            try:
                if time.monotonic() - self._surveyed_at > within_s:
                    places, self._asked = [*self._asked.copy()], set()
                    began_at = time.monotonic()
                    self._views, self._surveyed_at = self._survey(places), began_at
            finally:
                self._surveying.release()
        view = self._views.pop(place, None) if time.monotonic() - self._surveyed_at <= 2 * within_s else None
        return view if isinstance(view, View) else self.view(place)

    def _survey(self, places: list[Place]) -> dict[Place, View | ValueError]:
        try:
            return self.views(places) if places else {}
        except LinkFault:
            return {}
