"""Spreading out work that hundreds of channels would begin at once, so that it does not crowd out their samples."""

import threading
import time

from instruments.services.heartbeat import shutting_down

_CROWD = 5


class Turnstile:
    """Lets threads through `apart_s` apart. When a crowd forms, all but its first few wait `crowd_waits_s` more."""

    def __init__(self, apart_s: float, crowd_waits_s: float = 0.0) -> None:
        self._apart_s, self._crowd_waits_s = apart_s, crowd_waits_s
        self._lock, self._free_at, self._in_line = threading.Lock(), 0.0, 0

    def wait(self) -> None:
        """A shutdown lets everyone through."""
        with self._lock:
            now = time.monotonic()
            self._in_line = self._in_line + 1 if self._free_at > now else 0
            turn_at = max(self._free_at, now) + self._crowd_waits_s * (self._in_line == _CROWD)
            self._free_at = turn_at + self._apart_s
        shutting_down.wait(max(turn_at - time.monotonic(), 0))
