"""Adds up the ledger for a period. The database sums; only its groups come here."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from django.db.models import Count, Exists, F, OuterRef, Q, QuerySet, Sum, Value
from django.db.models.functions import Coalesce, Greatest, Least
from django.utils import timezone

from cellgrade.figures.ledger import catch_up
from cellgrade.figures.models import QUARANTINED, UNGRADED, ChannelRun, Entry, Line
from cellgrade.figures.periods import Period
from cellgrade.figures.ratings import Rating, ratings_at
from cellgrade.figures.results import Amount, ChannelUse, Figures, Step, TypeAmount, Yield
from grading.decision.grades import GRADES, REUSE_GRADES
from grading.roles import Actor, Role, require
from instruments.models import Channel

FLOWS = [line.value for line in Line if line != Line.STOCK]
STOCK_GRADES = [*GRADES, UNGRADED, QUARANTINED]
# A request enters what the worker's sweep has not, for about this long.
_CATCH_UP_S = 5


def _amount(group: Mapping[str, Any], rating: Rating) -> Amount:
    """The sum of a group of entries that are alike in all but their share and measured energy."""
    units, counted, shares = group["units"], group["counted"], group["shares"]
    mass_kg = group["mass_kg"] or rating.mass_kg
    return Amount(
        units=units,
        rated_kwh=shares * (group["rated_wh"] or rating.rated_wh) / 1000,
        measured_kwh=group["measured"] / 1000 if group["units_measured"] else None,
        known_mass_kg=shares * (mass_kg or 0),
        units_measured=group["units_measured"],
        units_without_mass=0 if mass_kg else counted,
        units_rated_by_nominal_voltage=counted if rating.from_nominal_voltage and not group["rated_wh"] else 0,
        units_counted_elsewhere=units - counted,
        units_without_shipment=units if group["without_shipment"] else 0,
        units_simulated=units if group["simulated"] else 0,
        **{f"{rating.level}s": units},
    )


def _amounts(entries: QuerySet[Entry], ratings: Mapping[int, Rating], *keys: str) -> Iterator[tuple[Any, Amount]]:
    counted = Q(share__gt=0)
    groups = entries.values(*keys, "type", "rated_wh", "mass_kg", "simulated", "without_shipment").annotate(
        units=Count("*"),
        counted=Count("share", filter=counted),
        shares=Sum("share"),
        units_measured=Count("measured_wh", filter=counted),
        measured=Sum(F("share") * F("measured_wh")),
    )
    return ((group, _amount(group, ratings[group["type"]])) for group in groups)


def _by_type(
    groups: Iterable[tuple[Any, Amount]], ratings: Mapping[int, Rating], key: str, order: list[str]
) -> tuple[dict[str, Amount], list[TypeAmount]]:
    """The totals by line or grade, and the same for each type."""
    totals = {name: Amount() for name in order}
    of_types: dict[tuple[str, int], Amount] = defaultdict(Amount)
    for group, amount in groups:
        totals[group[key]].add(amount)
        of_types[ratings[group["type"]].name, order.index(group[key])].add(amount)
    return totals, [TypeAmount(name, order[place], of_types[name, place]) for name, place in sorted(of_types)]


def _steps(period: Period, groups: Iterable[tuple[Any, Amount]]) -> list[Step]:
    starts = {day: period.start_of_step(day) for day in period.days()}
    steps = {start: Step(start, {line: Amount() for line in FLOWS}) for start in dict.fromkeys(starts.values())}
    for group, amount in groups:
        steps[starts[group["day"]]].lines[group["line"]].add(amount)
    return list(steps.values())


def _yields(groups: Iterable[Any], ratings: Mapping[int, Rating], *, by_supplier: bool, by_type: bool) -> list[Yield]:
    """Suppliers whose names differ only in case or spaces are one, under the first spelling in `groups`."""
    table: dict[tuple[str | None, str | None], Yield] = {}
    names: dict[str, str] = {}
    for typed, kind, grade, simulated, units in groups:
        typed, rating = " ".join((typed or "").split()), ratings[kind]
        key = names.setdefault(typed.casefold(), typed) if by_supplier else None, rating.name if by_type else None
        row, rated_kwh = table.setdefault(key, Yield(*key)), units * rating.rated_wh / 1000
        row.grades[grade] += units
        row.rated_kwh += rated_kwh
        row.reusable_rated_kwh += rated_kwh if grade in REUSE_GRADES else 0
        row.units_simulated += units if simulated else 0
    return sorted(table.values(), key=lambda row: (row.supplier or "", row.type or ""))


def _channel_use(period: Period) -> list[ChannelUse]:
    """Use in the part of the period that has passed. A closed period lists the channels used by its end."""
    now = timezone.now()
    start_s, end_s = period.start.timestamp(), min(period.end, now).timestamp()
    if end_s <= start_s:
        return []
    begun = ChannelRun.objects.filter(start_s__lt=end_s)
    busy_s = Least(Coalesce("end_s", Value(end_s)), Value(end_s)) - Greatest("start_s", Value(start_s))
    groups = (
        begun.filter(Q(end_s__gt=start_s) | Q(end_s=None)).values_list("channel").annotate(Count("id"), s=Sum(busy_s))
    )
    use = {channel: (runs, seconds) for channel, runs, seconds in groups}
    listed = Q(Exists(begun.filter(channel=OuterRef("pk"))))
    if period.end > now:
        listed |= Q(enabled=True)
    return [
        ChannelUse(str(channel), channel.station.simulated, runs, seconds / 3600, 100 * seconds / (end_s - start_s))
        for channel in Channel.objects.filter(listed).select_related("station")
        for runs, seconds in [use.get(channel.pk, (0, 0.0))]
    ]


def figures_for(*, period: Period, actor: Actor) -> Figures:
    require(actor, Role.VIEWER)
    complete, ratings = catch_up(_CATCH_UP_S), ratings_at(period.end)
    as_known = Entry.objects.filter(Q(until=None) | Q(until__gt=period.last_day), since__lte=period.last_day)
    in_period = as_known.filter(day__range=(period.first_day, period.last_day))
    flows = list(_amounts(in_period.filter(line__in=FLOWS), ratings, "line", "day"))
    lines, lines_by_type = _by_type(flows, ratings, "line", FLOWS)
    held = _amounts(as_known.filter(line=Line.STOCK), ratings, "grade")
    stock, stock_by_type = _by_type(held, ratings, "grade", STOCK_GRADES)
    graded = in_period.filter(line=Line.GRADED, in_yield=True).values_list(
        "lot__supplier", "type", "grade", "simulated"
    )
    groups = list(graded.annotate(Count("id")).order_by("lot__supplier"))
    return Figures(
        first_day=period.first_day,
        last_day=period.last_day,
        time_zone=timezone.get_default_timezone_name(),
        closed=period.end <= timezone.now(),
        complete=complete,
        lines=lines,
        lines_by_type=lines_by_type,
        step=period.step,
        steps=_steps(period, flows),
        yield_by_supplier=_yields(groups, ratings, by_supplier=True, by_type=False),
        yield_by_type=_yields(groups, ratings, by_supplier=False, by_type=True),
        yield_by_supplier_and_type=_yields(groups, ratings, by_supplier=True, by_type=True),
        stock=stock,
        stock_by_type=stock_by_type,
        channels=_channel_use(period),
    )
