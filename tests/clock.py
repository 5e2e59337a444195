"""Time that a test can move on."""

from datetime import datetime, timedelta

import pytest
from django.utils import timezone


class Clock:
    def __init__(self):
        self.ahead = timedelta()

    def advance(self, days):
        self.ahead += timedelta(days=days)


@pytest.fixture
def clock(monkeypatch):
    moved = Clock()

    class Later(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + moved.ahead

    monkeypatch.setattr(timezone, "datetime", Later)
    return moved
