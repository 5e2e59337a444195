"""A battery's page: its grade and why, what to do next, and everything on record."""

from typing import Any

from django.db.models import Q
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from cellgrade.console.actions.base import Action, offered_actions, perform_action
from cellgrade.console.actions.battery import ACTIONS
from cellgrade.console.pack_map import pack_map
from cellgrade.console.plots import overlay, shown
from cellgrade.routing import next_step
from cellgrade.shipping.whereabouts import whereabouts_of
from grading.admin.base import needs_role, read_only_view
from grading.models import Battery
from grading.rendering import render_page
from grading.roles import Role
from grading.services.cell_models import model_status
from grading.services.life import capacity_history
from grading.services.locations import find_location, path_of
from grading.services.lots import lot_rows
from grading.services.packs import built_into
from grading.services.places import places_in
from grading.services.reviews import current_standing
from instruments.models import Channel
from instruments.services.bms import last_request
from reports import wording
from reports.cautions import offered_uses
from reports.passports.record import record_of
from reports.plots.battery import OF_A_BATTERY
from reports.tables import tables

LATEST = 50


def _find(pk: int) -> Battery:
    return get_object_or_404(Battery.objects.select_related("type", "lot", "parent", "assessment__policy"), pk=pk)


def _records(battery: Battery) -> dict[str, Any]:
    kept_at = find_location(battery.location) if battery.location else None
    return {
        "parts": places_in(battery),
        "place": path_of(kept_at) if kept_at else [],
        "membership": built_into(battery),
        "where": whereabouts_of([battery])[battery.pk],
        "journey": battery.shipment_items.select_related("shipment__customer", "packed_in").order_by("-id")[:LATEST],
        "modelled": model_status(battery),
        "jobs": battery.jobs.select_related("channel__station")[:10],
        "has_bench": Channel.objects.filter(
            Q(station__simulated=False) | Q(simulates=battery) | Q(spare=True), enabled=True
        ).exists(),
        "documents": battery.certificates.all()[:LATEST],
        "checks": battery.safetychecks.prefetch_related("photographs").order_by("-id")[:LATEST],
        "readings": battery.readings.order_by("-id")[:LATEST],
        "measurements": battery.measurements.order_by("-id")[:LATEST],
        "usage_logs": battery.usagelogs.order_by("-id")[:LATEST],
        "bms_readings": battery.bmsreadings.order_by("-id")[:LATEST],
        "bms_request": last_request(battery) if battery.level == "pack" else None,
        "histories": battery.capacityhistorys.order_by("-id")[:LATEST],
        "events": battery.events.all()[:LATEST],
    }


def _render(request: HttpRequest, battery: Battery, refused: dict[str, Action]) -> HttpResponse:
    standing = current_standing(battery)
    result, step = battery.assessment.result if battery.assessment else {}, next_step(battery, standing)
    return render_page(
        request,
        "battery",
        battery.serial,
        battery=battery,
        result=result,
        pack=pack_map(battery, result),
        step=step,
        standing=standing,
        passport=record_of(battery, standing),
        in_doubt=bool(result) and not result["provisional"] and not standing.stands,
        uses=offered_uses(result),
        outlook=wording.outlook(result),
        headline=wording.headline(result) if result else [],
        notices=wording.notices(result | {"provisional": False}),
        tables=tables(result, []) if result else [],
        plots=shown(OF_A_BATTERY, result | {"capacity_history": capacity_history(battery)}),
        # Only on request: every scan opens this page, and a lot may hold thousands.
        on_lot=overlay(lot_rows(battery.lot), battery.serial) if battery.lot and "on_lot" in request.GET else None,
        forms=offered_actions(request, ACTIONS, battery, refused, initial={"procedure": step.procedure}),
        **_records(battery),
    )


@read_only_view
def page(request: HttpRequest, pk: int) -> HttpResponse:
    return _render(request, _find(pk), {})


@needs_role(Role.VIEWER)
def action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    refused = perform_action(request, ACTIONS, name, lambda: _find(pk))
    # Read again, since a refused action may have changed the object before its transaction was rolled back.
    return _render(request, _find(pk), refused) if refused else redirect("console:battery", pk)
