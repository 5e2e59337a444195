"""Usage logs, capacity histories and cohorts, to look at only."""

from django.contrib import admin

from grading.admin.base import ReadOnlyAdmin
from grading.models.life import CapacityHistory, FadeCohort
from grading.models.usage import UsageLog


@admin.register(UsageLog, CapacityHistory)
class HistoryAdmin(ReadOnlyAdmin):
    list_display = ["name", "battery", "recorded_at", "recorded_by", "voided_at"]
    search_fields = ["battery__serial"]


@admin.register(FadeCohort)
class FadeCohortAdmin(ReadOnlyAdmin):
    list_display = ["name", "type", "cells", "duty", "recorded_at", "withdrawn_at"]
    list_select_related = ["type"]
