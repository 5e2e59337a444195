"""Document numbers without gaps.

A number is printed before the document is stored, and typesetting is too slow to do under a database lock. So the next
number is only read at first. It is taken in the transaction that stores the document, and whoever finds it gone
typesets again.
"""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from django.conf import settings

from reports.models import Certificate, NumberSeries

_LONGEST_WAIT_S = 5


@dataclass(frozen=True)
class Number:
    series: str
    position: int

    def __str__(self) -> str:
        return f"{self.series}-{self.position:06d}"

    def take(self) -> bool:
        """False if another document has taken it. A transaction that is rolled back gives it back."""
        free = NumberSeries.objects.filter(name=self.series, last=self.position - 1)
        return bool(free.update(last=self.position))


def _highest_issued(series: str) -> int:
    """Releases up to 0.2.0 numbered documents by their assessment, so a series goes on after the highest of those."""
    numbers = Certificate.objects.filter(number__startswith=f"{series}-").values_list("number", flat=True)
    return max((int(number.split("-")[2]) for number in numbers.iterator()), default=0)


def next_number(series: str) -> Number:
    # Django calls the default only for a new series.
    known, _ = NumberSeries.objects.get_or_create(name=series, defaults={"last": lambda: _highest_issued(series)})  # type: ignore[misc]
    return Number(series, known.last + 1)


@contextmanager
def numbering_lock() -> Iterator[None]:
    """A best-effort lock among this machine's processes. It saves typesetting twice; correctness does not need it."""
    with open(settings.CELLGRADE_HOME / "numbering.lock", "a") as file:
        deadline = time.monotonic() + _LONGEST_WAIT_S
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.005)
        yield
