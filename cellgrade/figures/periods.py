"""Whole days of the site's time zone."""

from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from django.utils import timezone

from estimation.errors import InputError

_EARLIEST, _LATEST = date(2000, 1, 1), date(2099, 12, 31)
_ONE_DAY = timedelta(days=1)
_MOST_DAYS_BY_STEP = {"day": 45, "week": 185, "month": 3 * 366}
CHOICES = {"this_month": "This month", "last_month": "Last month", "this_year": "This year", "last_year": "Last year"}


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), timezone.get_default_timezone())


@dataclass(frozen=True)
class Period:
    """Both days belong to it."""

    first_day: date
    last_day: date

    def __post_init__(self) -> None:
        if self.first_day > self.last_day:
            raise InputError(f"The period would end on {self.last_day}, before it starts on {self.first_day}.")
        if self.first_day < _EARLIEST or self.last_day > _LATEST:
            raise InputError(f"The period must lie between {_EARLIEST} and {_LATEST}.")

    def __str__(self) -> str:
        return f"{self.first_day} to {self.last_day}"

    @property
    def start(self) -> datetime:
        return _midnight(self.first_day)

    @property
    def end(self) -> datetime:
        return _midnight(self.last_day + _ONE_DAY)

    @property
    def step(self) -> str:
        """What one bar of a chart stands for."""
        days = (self.last_day - self.first_day).days + 1
        return next((step for step, most in _MOST_DAYS_BY_STEP.items() if days <= most), "year")

    def start_of_step(self, day: date) -> date:
        monday, first = day - timedelta(days=day.weekday()), day.replace(day=1)
        return max(
            {"day": day, "week": monday, "month": first, "year": first.replace(month=1)}[self.step], self.first_day
        )

    def days(self) -> Iterator[date]:
        return map(date.fromordinal, range(self.first_day.toordinal(), self.last_day.toordinal() + 1))


def _month_of(day: date) -> Period:
    return Period(day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1]))


def _year(year: int) -> Period:
    return Period(date(year, 1, 1), date(year, 12, 31))


def choose_period(period: str = "", first_day: date | None = None, last_day: date | None = None) -> Period:
    """One of CHOICES, or from a first day to a last, which by default is today. With nothing given, this month."""
    today = timezone.localdate()
    if period and (first_day or last_day):
        raise InputError("Give either a period's name or its days, not both.")
    if first_day:
        return Period(first_day, last_day or today)
    if last_day:
        raise InputError("Give the period's first day as well as its last.")
    return {
        "this_month": _month_of(today),
        "last_month": _month_of(today.replace(day=1) - _ONE_DAY),
        "this_year": _year(today.year),
        "last_year": _year(today.year - 1),
    }[period or "this_month"]
