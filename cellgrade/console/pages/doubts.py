"""Every battery whose grade is in doubt, why, and who has it."""

from collections.abc import Iterator
from typing import Any

from django import forms
from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import Count, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.views.decorators.http import require_POST

from cellgrade.shipping import doubts
from cellgrade.shipping.models import Notice
from cellgrade.shipping.whereabouts import items_away
from grading.admin.base import actor_of, needs_role, read_only_view
from grading.chunks import IDS_A_QUERY, chunked
from grading.downloads import file_response
from grading.models import Battery, Customer
from grading.rendering import render_page
from grading.roles import Role
from grading.services.assessments import start_assessing_doubted
from grading.services.outdated import reviews_pending
from reports.workbooks import CONTENT_TYPE, Sheet, workbook

ROWS_A_PAGE = 100
_COLUMNS = ["Serial", "Type", "Status", "Who has it", "Address", "Shipment", "Reference", "Left on", "In", "Why"]


class _Filters(forms.Form):
    cause = forms.ChoiceField(required=False, choices=[("", "Any"), *doubts.CAUSES.items()])
    customer = forms.ModelChoiceField(
        Customer.objects.all(), required=False, to_field_name="name", label="Who has it", empty_label="Anyone"
    )
    notice = forms.ModelChoiceField(Notice.objects.all(), required=False, widget=forms.HiddenInput)


def _table(batteries: QuerySet[Battery]) -> Iterator[list[Any]]:
    yield _COLUMNS
    for some in chunked(doubts.listed(batteries).iterator(IDS_A_QUERY)):
        for row in doubts.described(some):
            battery, where, sent = row.battery, row.where, None if row.where.on_site else row.where.shipment
            yield [
                battery.serial,
                battery.type.name,
                battery.status,
                str(where),
                *((sent.customer.address, sent.number, sent.reference) if sent else ("", "", "")),
                where.left_at and timezone.localdate(where.left_at),
                where.packed_in and where.packed_in.serial,
                " ".join(cause.text for cause in row.causes),
            ]


@read_only_view
def page(request: HttpRequest) -> HttpResponse:
    filters = _Filters(request.GET)
    found = doubts.narrowed(doubts.doubted(), **filters.cleaned_data) if filters.is_valid() else Battery.objects.none()
    if "xlsx" in request.GET:
        return file_response(workbook([Sheet("In doubt", list(_table(found)))]), "grades-in-doubt.xlsx", CONTENT_TYPE)
    shown = Paginator(doubts.listed(found), ROWS_A_PAGE).get_page(request.GET.get("page"))
    away = items_away().filter(battery__in=found).order_by("shipment__customer__name")
    return render_page(
        request,
        "doubts",
        "Grades in doubt",
        rows=shown,
        described=doubts.described(list(shown)),
        filters=filters,
        holders=away.values_list("shipment__customer__name").annotate(Count("id")),
        notices=Notice.objects.filter(closed_at=None),
        unfinished=reviews_pending(),
    )


@require_POST
@needs_role(Role.ENGINEER)
def assess_all(request: HttpRequest) -> HttpResponse:
    start_assessing_doubted(actor=actor_of(request))
    messages.success(request, "They are being assessed again in the background. Reload this page in a while.")
    return redirect("console:doubts")
