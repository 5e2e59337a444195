"""Staggers work that hundreds of channels would begin at once, so that it does not delay their samples."""

import threading
import time

from instruments.services.polling import shutting_down

_BURST = 5


class Stagger:
    """Lets threads through `apart_s` apart. In a burst, all but the first few wait `burst_waits_s` more."""

    def __init__(self, apart_s: float, burst_waits_s: float = 0.0) -> None:
        self._apart_s, self._burst_waits_s = apart_s, burst_waits_s
        self._lock, self._free_at, self._in_line = threading.Lock(), 0.0, 0

    def wait(self) -> None:
        """Blocks until this thread's turn, or until the process shuts down."""
        with self._lock:
            now = time.monotonic()
            self._in_line = self._in_line + 1 if self._free_at > now else 0
            turn_at = max(self._free_at, now) + self._burst_waits_s * (self._in_line == _BURST)
            self._free_at = turn_at + self._apart_s
        shutting_down.wait(max(turn_at - time.monotonic(), 0))
