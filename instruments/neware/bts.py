"""One BTS server as the threads of a station share it: one connection, and one inquiry for all followed channels."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from instruments.neware.client import Client, Login
from instruments.neware.replies import FINISHED, PROTECTED, STOPPED, LatestTest, Place, Row, Status
from instruments.neware.wording import BtsProblem
from instruments.runner.stops import BenchFault, LinkFault

_NO_CURRENT_A = 0.05
_FOLLOWED_FOR_S, _TURN_WITHIN_S = 10.0, 1.0
_servers: dict[Login, "Bts"] = {}
_servers_lock = threading.Lock()


@dataclass(frozen=True)
class View:
    """A channel's status and its latest test. The status is read first, so it is never that of a later test."""

    status: Status
    test: LatestTest

    @property
    def off(self) -> bool:
        """Whether the test has ended and no current flows. A paused or unknown state is not off: it could resume."""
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
        self._places: dict[str, Place] = {}
        self._polled, self._polling, self._downloading = threading.Condition(), False, threading.Lock()
        self._asked_at: dict[Place, float] = {}
        self._views: dict[Place, View | Exception] = {}
        self._polled_at = 0.0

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

    @property
    def identity(self) -> str:
        return "Virtual Neware BTS" if self.client.virtual else "Neware BTS"

    def place(self, name: str) -> Place:
        if name not in (places := self._places):
            places = self._places = {place.name: place for place in self.client.places()}
        if name not in places:
            raise BenchFault(BtsProblem.NO_SUCH_CHANNEL(name=name, known=names_of(list(places.values()))))
        return places[name]

    def views(self, places: list[Place]) -> dict[Place, View | ValueError]:
        both = zip(places, self.client.status(places), self.client.latest_tests(places), strict=True)
        return {place: View(status, test) if isinstance(status, Status) else status for place, status, test in both}

    def _poll(self) -> None:
        began_at, found = time.monotonic(), {}
        followed = [place for place, at in self._asked_at.copy().items() if at > self._polled_at - _FOLLOWED_FOR_S]
        try:
            found = dict[Place, View | Exception](self.views(followed))
        except BenchFault as fault:
            # One channel may have spoilt a damaged reply, so each is then asked about alone.
            found = {} if fault.reason.code == BtsProblem.DAMAGED.code else dict.fromkeys(followed, fault)
        finally:
            with self._polled:
                self._views, self._polled_at, self._polling = found, began_at, False
                self._polled.notify_all()

    def view(self, place: Place, within_s: float = 0.0) -> View:
        """As it is now, or was at most this long ago. Threads that ask together share one inquiry."""
        with self._polled:
            self._asked_at[place] = time.monotonic()
            oldest = time.monotonic() - within_s
            self._polled.wait_for(lambda: self._polled_at > oldest or not self._polling)
            if polls := self._polled_at <= oldest:
                self._polling = True
        if polls:
            self._poll()
        view = self._views.get(place) or self.views([place])[place]
        if isinstance(view, ValueError):
            raise LinkFault(BtsProblem.DAMAGED(command="inquire", problem=str(view)))
        if isinstance(view, Exception):
            raise type(view)(*view.args)
        return view

    def rows(self, place: Place, test_id: int, first: int) -> list[Row] | None:
        """None if it is not this channel's turn. A stop thus waits behind one download at most."""
        if not self._downloading.acquire(timeout=_TURN_WITHIN_S):
            return None
        try:
            return self.client.rows(place, test_id, first)
        finally:
            self._downloading.release()
