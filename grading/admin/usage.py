"""Usage logs, BMS readings and capacity histories to look at, and cohorts to upload and withdraw."""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from grading.admin.base import actor_of, errors_on
from grading.admin.evidence import BatteryRecordAdmin
from grading.admin.workflows import WorkflowAdmin
from grading.models import BatteryType
from grading.models.bms import BmsReading
from grading.models.life import CapacityHistory, FadeCohort
from grading.models.usage import UsageLog
from grading.rendering import render_page
from grading.roles import Role, require
from grading.services import life


@admin.register(UsageLog, CapacityHistory, BmsReading)
class HistoryAdmin(BatteryRecordAdmin):
    list_display = ["name", "battery_page", "recorded_at", "recorded_by", "voided_at"]


class CohortForm(forms.Form):
    battery_type = forms.ModelChoiceField(BatteryType.objects.all())
    file = forms.FileField(label="Table of serial, cycle and capacity_ah")
    duty = forms.CharField(label="How they were cycled, such as 1C at 25 °C", required=False, max_length=200)


@admin.register(FadeCohort)
class FadeCohortAdmin(WorkflowAdmin):
    list_display = ["name", "type", "cells", "duty", "recorded_at", "withdrawn_at"]
    list_select_related = ["type"]
    start_role, page_template = Role.ENGINEER, "cohort"

    def add_view(self, request: HttpRequest, *_: Any, **__: Any) -> HttpResponse:
        require(actor_of(request), self.start_role)
        form = CohortForm(request.POST or None, request.FILES or None)
        if form.is_valid():
            file = form.cleaned_data.pop("file")
            warnings: list[str] = []
            with errors_on(form):
                life.add_cohort(
                    name=file.name, content=file.read(), **form.cleaned_data, actor=actor_of(request), warnings=warnings
                )
                for warning in warnings:
                    self.message_user(request, warning, "warning")
                return redirect("admin:grading_fadecohort_changelist")
        return render_page(request, self.page_template, "Upload a cohort", form=form)

    def page_context(self, request: HttpRequest, record: FadeCohort) -> dict[str, Any]:
        in_force = record.type.fade_cohorts.filter(withdrawn_at=None).first()
        return {"cohort": record, "in_force": record == in_force}

    def act(self, request: HttpRequest, record: FadeCohort) -> str:
        life.withdraw_cohort(cohort=record, reason=request.POST.get("reason", ""), actor=actor_of(request))
        return f"{record} is withdrawn."
