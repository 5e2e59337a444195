"""Evidence and the audit trail, to look at only."""

from django.contrib import admin

from grading.admin.base import ReadOnlyAdmin
from grading.models import Event, Measurement, Reading, SafetyCheck


@admin.register(SafetyCheck, Reading)
class FindingAdmin(ReadOnlyAdmin):
    list_display = ["battery", "kind", "value", "taken_at", "recorded_by", "voided_at"]
    search_fields = ["battery__serial"]


@admin.register(Measurement)
class MeasurementAdmin(ReadOnlyAdmin):
    list_display = ["name", "battery", "purpose", "format", "rows", "simulated", "taken_at", "voided_at"]
    search_fields = ["battery__serial"]


@admin.register(Event)
class EventAdmin(ReadOnlyAdmin):
    list_display = ["at", "kind", "battery", "summary", "actor"]
    list_select_related = ["battery"]
    search_fields = ["battery__serial"]
