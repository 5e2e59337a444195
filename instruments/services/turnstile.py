"""Spreading out work that hundreds of channels would begin at once, so that it does not crowd out their samples."""

import threading
import time

from instruments.services.heartbeat import shutting_down


class Turnstile:
    def __init__(self, apart_s: float) -> None:
        self._apart_s, self._lock, self._free_at = apart_s, threading.Lock(), 0.0

    def wait(self) -> None:
        """A shutdown lets everyone through."""
        with self._lock:
            turn_at = max(self._free_at, time.monotonic())
            self._free_at = turn_at + self._apart_s
        shutting_down.wait(max(turn_at - time.monotonic(), 0))
