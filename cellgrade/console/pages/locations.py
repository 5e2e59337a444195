"""Locations: what is in each, and putting batteries away by scanning them."""

from dataclasses import dataclass
from urllib.parse import urlencode

from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import Count
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse

from cellgrade.console.outcomes import report_move
from estimation.errors import InputError
from grading.admin.base import REFUSALS, action_view, actor_of, error_text, read_only_view, shows_errors
from grading.models import Battery, Location
from grading.rendering import render_page
from grading.roles import Role
from grading.services import locations
from grading.services.moves import move_batteries
from reports.location_labels import location_labels_response

ROWS_A_PAGE = 50


@dataclass(frozen=True)
class Row:
    location: Location
    inner: int
    batteries: int


def _rows(listed: list[Location]) -> list[Row]:
    nested = {location: locations.with_nested(location) for location in listed}
    held = Battery.objects.filter(location__in={inner.name for every in nested.values() for inner in every})
    on_site = held.exclude(status=Battery.Status.SHIPPED).order_by()
    counts = dict(on_site.values_list("location").annotate(Count("pk")))
    return [
        Row(location, len(every) - 1, sum(counts.get(inner.name, 0) for inner in every))
        for location, every in nested.items()
    ]


def _typed(request: HttpRequest, name: str) -> str:
    return (request.POST or request.GET).get(name, "").replace("\0", "").strip()


def open_for_scanning(location: Location, battery: str = "") -> HttpResponse:
    """`battery` is the serial that was scanned just before."""
    return redirect(f"{reverse('console:location', args=[location.pk])}?{urlencode({'scanned': battery})}")


@read_only_view
def index(request: HttpRequest) -> HttpResponse:
    term = _typed(request, "q")
    listed = Location.objects.filter(name__icontains=term) if term else Location.objects.filter(parent=None)
    shown = Paginator(listed.select_related("parent"), ROWS_A_PAGE).get_page(request.GET.get("p"))
    return render_page(request, "locations", "Locations", term=term, page=shown, rows=_rows(list(shown)))


@read_only_view
def page(request: HttpRequest, pk: int) -> HttpResponse:
    location = get_object_or_404(Location, pk=pk)
    shown = Paginator(location.children.all(), ROWS_A_PAGE).get_page(request.GET.get("p"))
    here = locations.kept_in(location).exclude(status=Battery.Status.SHIPPED)
    return render_page(
        request,
        "location",
        location.name,
        location=location,
        outer=locations.path_of(location)[:-1],
        page=shown,
        rows=_rows(list(shown)),
        count=here.count(),
        batteries=here.select_related("type", "assessment").defer("assessment__inputs", "assessment__result")[:25],
        scanning="scanned" in request.GET,
        offered=Battery.objects.filter(serial=_typed(request, "scanned")).exclude(location=location.name).first(),
    )


@read_only_view
@shows_errors
def labels(request: HttpRequest, pk: int | None = None) -> HttpResponse:
    if pk is None:
        return location_labels_response(list(Location.objects.select_related("parent")))
    location = get_object_or_404(Location, pk=pk)
    return location_labels_response(locations.with_nested(location) if "nested" in request.GET else [location])


def _put_away(request: HttpRequest, location: Location) -> HttpResponse:
    code, offered = _typed(request, "code"), _typed(request, "offered")
    battery = Battery.objects.filter(serial=code).first()
    if battery is None and (scanned := locations.find_location(code) if code else location):
        # This location again, or Enter alone, confirms the battery that the page offered.
        battery = Battery.objects.filter(serial=offered).first() if scanned == location else None
        if battery is None:
            return open_for_scanning(scanned, offered)
    try:
        if battery is None:
            raise InputError(f"No battery or location has the code {code[:100]}. Nothing was moved.")
        moved = move_batteries(battery_ids=[battery.pk], location=location.code, actor=actor_of(request))
        report_move(request, moved, battery)
    except REFUSALS as error:
        messages.error(request, error_text(error))
    return open_for_scanning(location)


@action_view(Role.OPERATOR)
def action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    location = get_object_or_404(Location, pk=pk)
    if name == "put":
        return _put_away(request, location)
    if name != "remove":
        raise Http404
    locations.remove_location(location=location, actor=actor_of(request))
    messages.success(request, f"{location} is removed.")
    return redirect("console:locations")
