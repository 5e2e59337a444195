"""Evidence, to look at only. It is voided on its battery's page."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.utils.text import Truncator

from grading.admin.base import ReadOnlyAdmin
from grading.admin.units import MEGOHM
from grading.models import Measurement, Reading, SafetyCheck

_VERDICTS = {True: "Passed.", False: "FAILED.", None: ""}


class BatteryRecordAdmin(ReadOnlyAdmin):
    list_select_related = ["battery"]
    search_fields = ["battery__serial__startswith"]
    search_help_text = "The start of a serial"
    ordering = ["-id"]


class _KindFilter(admin.ChoicesFieldListFilter):
    def choices(self, changelist: Any) -> Any:
        for choice in super().choices(changelist):
            yield choice | {"display": str(choice["display"]).partition(" (")[0]}


@admin.register(SafetyCheck, Reading)
class FindingAdmin(BatteryRecordAdmin):
    list_display = ["what", "battery_page", "finding", "taken_at", "recorded_by", "voided_at"]
    list_filter = [("kind", _KindFilter)]

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        summarised = ("kind", "value", "uncertainty", "passed")
        return ["what", "finding", *(name for name in super().get_fields(request, obj) if name not in summarised)]

    @admin.display(description="Kind", ordering="kind")
    def what(self, record: SafetyCheck | Reading) -> str:
        return record.quantity if isinstance(record, Reading) else record.get_kind_display()

    def finding(self, record: SafetyCheck | Reading) -> str:
        if isinstance(record, Reading):
            figures = [record.value, record.uncertainty] if record.uncertainty else [record.value]
            return " ± ".join(record.with_unit(float(f"{figure:.4g}")) for figure in figures)
        value = ""
        if record.value is not None:
            unit = "V" if record.kind == SafetyCheck.Kind.INCOMING_VOLTAGE else ""
            insulation = record.kind == SafetyCheck.Kind.INSULATION
            value = MEGOHM.text(record.value) if insulation else f"{record.value:.4g} {unit}".strip()
        return " ".join(filter(None, [_VERDICTS[record.passed], value, Truncator(record.note).chars(60)]))


@admin.register(Measurement)
class MeasurementAdmin(BatteryRecordAdmin):
    list_display = ["name", "battery_page", "purpose", "format", "rows", "simulated", "taken_at", "voided_at"]
    list_filter = ["purpose"]
    # The warnings and holds again, for programs.
    exclude = ["messages"]
