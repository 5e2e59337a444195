"""Fitted cell models, to look at only."""

from django.contrib import admin

from grading.admin.base import ReadOnlyAdmin
from grading.models.cell_models import FittedModel


@admin.register(FittedModel)
class FittedModelAdmin(ReadOnlyAdmin):
    list_display = ["battery", "method", "capacity_ah", "rms_v", "simulated", "fitted_at"]
    list_select_related = ["battery"]
    search_fields = ["battery__serial"]
