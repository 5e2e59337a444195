"""A battery's page: its grade and why, and the forms that add to its evidence."""

import base64
from collections.abc import Callable
from typing import Any

from django.contrib import admin, messages
from django.forms import Form
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from cellgrade.console import forms
from estimation.errors import InputError
from grading.admin.base import actor_of, shows_errors
from grading.models import Battery
from grading.roles import Role, has_role, require
from grading.services.assessments import assess
from grading.services.batteries import set_status
from grading.services.evidence import record_check, record_reading
from grading.services.measurements import upload_measurements
from grading.services.usage import add_usage_log
from instruments.services.jobs import queue_job
from reports import charts
from reports.services import issue_document


def _add_usage_log(*, file: Any, **arguments: Any) -> None:
    add_usage_log(name=file.name, content=file.read(), **arguments)


ACTIONS: dict[str, tuple[str, type[Form], Callable[..., Any]]] = {
    "check": ("Record a safety check", forms.CheckForm, record_check),
    "reading": ("Record a reading", forms.ReadingForm, record_reading),
    "upload": ("Upload cycler files", forms.UploadForm, upload_measurements),
    "usage": ("Upload a usage log", forms.UsageForm, _add_usage_log),
    "queue": ("Queue a test", forms.QueueForm, queue_job),
    "status": ("Change status", forms.StatusForm, set_status),
    "assess": ("Assess again", Form, assess),
    "issue": ("Approve and issue the PDF", Form, issue_document),
}
_CHARTS = {
    "Discharges": charts.discharges_svg,
    "Open-circuit voltage": charts.ocv_svg,
    "Equivalent circuit": charts.circuit_svg,
    "Cells at the end of discharge": charts.cells_svg,
    "Usage": charts.usage_svg,
}


def battery_page(request: HttpRequest, pk: int) -> HttpResponse:
    require(actor_of(request), Role.VIEWER)
    battery = get_object_or_404(Battery.objects.select_related("type", "lot", "parent", "assessment"), pk=pk)
    result = battery.assessment.result if battery.assessment else {}
    drawn = {title: svg for title, draw in _CHARTS.items() if (svg := draw(result))}
    actions = ACTIONS if has_role(request.user, Role.OPERATOR) else {}
    context = {
        "title": battery.serial,
        "battery": battery,
        "result": result,
        "charts": {title: base64.b64encode(svg.encode()).decode() for title, svg in drawn.items()},
        "forms": [(name, title, form(auto_id=False)) for name, (title, form, _) in actions.items()],
        "events": battery.events.all()[:50],
    }
    return render(request, "console/battery.html", admin.site.each_context(request) | context)


@require_POST
@shows_errors
def battery_action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    if name not in ACTIONS:
        raise Http404
    title, form_class, service = ACTIONS[name]
    form = form_class(request.POST, request.FILES)
    if not form.is_valid():
        raise InputError(" ".join(f"{form[field].label}: {errors[0]}" for field, errors in form.errors.items()))
    service(battery=get_object_or_404(Battery, pk=pk), actor=actor_of(request), **form.cleaned_data)
    messages.success(request, f"{title}: done.")
    return redirect("console:battery", pk)
