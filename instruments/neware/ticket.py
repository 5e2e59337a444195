"""The record that identifies this site's test on a channel. It is on disk before the start, and outlives the job."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from estimation.json_text import parse_json
from grading.durable_files import write_synced
from instruments.neware.bts import Bts, View
from instruments.neware.replies import NO_TEST, WORKING, Place
from instruments.runner.stops import BenchFault

STOP_WITHIN_S, _STOP_EVERY_S = 10.0, 0.5


@dataclass
class Ticket:
    # What the test's barcode begins with.
    token: str
    # BTS's numbers for the test before ours, and for ours once it has been seen.
    earlier_id: int | None = None
    test_id: int | None = None
    # The start may have reached BTS.
    sent: bool = False

    @classmethod
    def load(cls, path: Path) -> Self | None:
        with suppress(OSError, ValueError, TypeError):
            return cls(**parse_json(path.read_text()))
        return None

    def save(self, path: Path) -> None:
        write_synced(part := path.with_suffix(".part"), json.dumps(asdict(self)).encode())
        part.replace(path)

    def is_new(self, view: View) -> bool:
        """Whether a test has begun since the start was sent."""
        return view.test.id not in (NO_TEST, self.earlier_id) and (view.status.state == WORKING or view.test.rows > 0)

    def owns(self, view: View) -> bool:
        """Whether the test is ours: by its number if known, since a person can change or reuse the barcode."""
        if self.test_id is not None and view.test.id != NO_TEST:
            return view.test.id == self.test_id
        return view.status.barcode.startswith(self.token)


def _try_to_stop(bts: Bts, place: Place, ticket: Ticket) -> bool:
    try:
        view = bts.view(place)
    except BenchFault:
        # A channel whose readings are garbled must be stopped all the more.
        if bts.client.latest_tests([place])[0].id == ticket.test_id:
            bts.client.stop(place)
        return False
    if view.off or not ticket.owns(view):
        return True
    bts.client.stop(place)
    return bts.view(place).off


def confirm_stop(bts: Bts, name: str, ticket: Ticket) -> bool:
    """Whether BTS shows, within STOP_WITHIN_S, that this test no longer runs. No other test is ever stopped."""
    deadline = time.monotonic() + STOP_WITHIN_S
    while True:
        with suppress(BenchFault):
            if _try_to_stop(bts, bts.place(name), ticket):
                return True
        if time.monotonic() > deadline:
            return False
        time.sleep(_STOP_EVERY_S)
