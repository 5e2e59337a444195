"""Evidence and the audit trail, to look at only. Evidence is voided on its battery's page."""

from django.contrib import admin

from grading.admin.base import ReadOnlyAdmin
from grading.models import Event, Measurement, Reading, SafetyCheck


class BatteryRecordAdmin(ReadOnlyAdmin):
    list_select_related = ["battery"]
    search_fields = ["battery__serial__startswith"]
    search_help_text = "The start of a serial"
    ordering = ["-id"]


@admin.register(SafetyCheck, Reading)
class FindingAdmin(BatteryRecordAdmin):
    list_display = ["kind", "battery_page", "value", "taken_at", "recorded_by", "voided_at"]
    list_filter = ["kind"]


@admin.register(Measurement)
class MeasurementAdmin(BatteryRecordAdmin):
    list_display = ["name", "battery_page", "purpose", "format", "rows", "simulated", "taken_at", "voided_at"]
    list_filter = ["purpose"]


@admin.register(Event)
class EventAdmin(BatteryRecordAdmin):
    list_display = ["at", "kind", "battery_page", "summary", "actor"]
