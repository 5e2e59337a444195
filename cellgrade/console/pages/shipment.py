"""A shipment's page: scanning batteries on, what stops it, and dispatching it."""

from collections.abc import Sequence
from typing import Any

from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import Count, prefetch_related_objects
from django.http import FileResponse, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_POST

from cellgrade.console.actions.base import Action, offered_actions, perform_action
from cellgrade.console.actions.shipment import ACTIONS
from cellgrade.console.outcomes import outcome_of_adding
from cellgrade.console.pages.intake import scanned_battery
from cellgrade.console.progress import latest_work
from cellgrade.shipping import dispatching, services
from cellgrade.shipping.fitness import cautions
from cellgrade.shipping.models import Shipment, ShipmentItem
from cellgrade.shipping.papers.archive import papers_response
from cellgrade.shipping.returns import RETURNING
from estimation.errors import InputError
from grading.admin.base import REFUSALS, actor_of, error_text, needs_role, read_only_view, shows_errors
from grading.models import Battery, Lot
from grading.rendering import render_page, render_part
from grading.roles import Role
from grading.services.locations import find_location, kept_in

_ROWS_A_PAGE = 200
_WORK = {"certify_shipment": "Certifying", dispatching.DISPATCHING: "Dispatching", RETURNING: "Taking back"}


def _find(pk: int) -> Shipment:
    return get_object_or_404(Shipment.objects.select_related("customer"), pk=pk)


def _total(items: Sequence[ShipmentItem], name: str, scale: float = 1) -> dict[str, Any]:
    known = [value * scale for item in items if (value := getattr(item, name)) is not None]
    return {"sum": sum(known) if known else None, "unknown": len(items) - len(known)}


def _render(request: HttpRequest, pk: int, refused: dict[str, Action], **context: Any) -> HttpResponse:
    shipment = _find(pk)
    # A scan has checked what it added, so on a large shipment it does not wait for the rest to be checked again.
    skip_checks = "scanned" in context and shipment.items.count() > _ROWS_A_PAGE
    problems = {} if skip_checks else services.inspect_draft(shipment)
    loose = shipment.items.filter(packed_in=None).order_by("-id")
    parts = dict(shipment.items.order_by().values_list("packed_in").annotate(Count("id")))
    items = sorted(loose, key=lambda item: item.battery_id not in problems)
    shown = Paginator(items, _ROWS_A_PAGE).get_page(request.GET.get("page"))
    prefetch_related_objects(list(shown), "battery__type", "certificate")
    return render_page(
        request,
        "shipment",
        f"Shipment {shipment}",
        shipment=shipment,
        draft=shipment.status == Shipment.Status.DRAFT,
        shown=shown,
        rows=[(item, parts.get(item.battery_id), problems.get(item.battery_id)) for item in shown],
        problems=len(problems),
        returned=sum(item.returned_at is not None for item in items),
        warnings=cautions(shipment),
        mass=_total(items, "mass_kg"),
        energy=_total(items, "energy_wh", 1e-3),
        forms=offered_actions(request, ACTIONS, shipment, refused),
        **latest_work(_WORK, arguments__shipment_id=pk),
        **context,
    )


@read_only_view
def page(request: HttpRequest, pk: int) -> HttpResponse:
    if "live" in request.GET:
        return render_part(request, "parts/work", **latest_work(_WORK, arguments__shipment_id=pk))
    return _render(request, pk, {})


def _scanned_batteries(code: str) -> list[Battery]:
    """A battery by its label or its certificate, or all that are here of a lot or in a location."""
    if battery := scanned_battery(code):
        return [battery]
    lot, location = Lot.objects.filter(code=code).first(), find_location(code)
    if not (lot or location):
        raise InputError(f"No battery, lot or location has the code {code}.")
    here = (lot.batteries.all() if lot else kept_in(location)).exclude(status=Battery.Status.SHIPPED)
    return list(here.order_by("id").only("serial")[: services.MOST_WITH_PARTS + 1])


@require_POST
@needs_role(Role.OPERATOR)
def scan(request: HttpRequest, pk: int) -> HttpResponse:
    shipment, code = _find(pk), request.POST.get("code", "").strip()[:500]
    try:
        added = services.add_items(
            shipment=shipment, batteries=_scanned_batteries(code), partly=True, actor=actor_of(request)
        )
        level, text = outcome_of_adding(added)
    except REFUSALS as error:
        level, text = messages.ERROR, error_text(error)
    look = {messages.SUCCESS: "good", messages.WARNING: "warn", messages.ERROR: "bad"}[level]
    return _render(request, pk, {}, scanned={"look": look, "text": text})


@require_POST
@needs_role(Role.OPERATOR)
def action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    refused = perform_action(request, ACTIONS, name, lambda: _find(pk))
    return _render(request, pk, refused) if refused else redirect("console:shipment", pk)


@read_only_view
@shows_errors
def papers(request: HttpRequest, pk: int) -> FileResponse:
    return papers_response(_find(pk), actor_of(request))
