"""A lot's page: how far it is, what it yields, and what can be done to all of it at once."""

from django.core.paginator import Paginator
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from cellgrade.console.forms import procedure_choices
from cellgrade.console.plots import overlay
from cellgrade.console.progress import latest_work
from cellgrade.routing import start_queueing_lot
from grading.admin.base import action_view, actor_of, read_only_view
from grading.models import BatteryType, Lot
from grading.rendering import render_page, render_part
from grading.roles import Role
from grading.services.assessments import start_approving_lot, start_assessing_lot
from grading.services.lots import summarise_lot
from instruments.services.rung_hours import checks_in, confirmations_for, rung_hours, verifications_in
from instruments.services.triage import channel_hours_saved
from reports.lot_files import MOST_MADE_AT_ONCE
from reports.lots import rows_with_certificates, start_certifying_lot

ACTIONS = {"assess": start_assessing_lot, "approve": start_approving_lot, "certify": start_certifying_lot}
_WORK = {"queue_lot": "Queueing", "assess_lot": "Assessing", "approve_lot": "Approving", "certify_lot": "Certifying"}
_FILES = {
    "labels.pdf": "Labels",
    "certificates.zip": "Certificates",
    "report.pdf": "Report",
    "report.xlsx": "xlsx",
    "report.csv": "CSV",
}
ROWS_A_PAGE = 100


@read_only_view
def page(request: HttpRequest, pk: int) -> HttpResponse:
    lot = get_object_or_404(Lot.objects.select_related("customer"), pk=pk)
    rows = rows_with_certificates(lot)
    marked = request.GET.get("battery", "").strip()
    names = {row["type_name"] for row in rows}
    return render_page(
        request,
        "lot",
        f"Lot {lot}",
        lot=lot,
        summary=summarise_lot(rows),
        certified=sum(bool(row["certificate"]) for row in rows),
        rows=Paginator(rows, ROWS_A_PAGE).get_page(request.GET.get("page")),
        marked=marked,
        on_lot=overlay(rows, marked),
        procedures=procedure_choices(BatteryType.objects.get(name=names.pop()) if len(names) == 1 else None),
        hours_saved=channel_hours_saved(lot),
        hours=rung_hours(lot),
        verifications=verifications_in(lot),
        checks=checks_in(lot),
        confirmations=confirmations_for(lot),
        files=_FILES,
        large=len(rows) > MOST_MADE_AT_ONCE,
        **latest_work(_WORK, arguments__lot_id=pk),
    )


@read_only_view
def live(request: HttpRequest, pk: int) -> HttpResponse:
    return render_part(request, "parts/work", **latest_work(_WORK, arguments__lot_id=pk))


@action_view(Role.OPERATOR)
def action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    lot = get_object_or_404(Lot, pk=pk)
    if name == "queue":
        start_queueing_lot(lot=lot, procedure=request.POST.get("procedure", ""), actor=actor_of(request))
    elif name in ACTIONS:
        ACTIONS[name](lot=lot, actor=actor_of(request))
    else:
        raise Http404
    return redirect("console:lot", pk)
