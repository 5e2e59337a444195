from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from grading.admin.base import ReadOnlyAdmin, link
from reports.models import Certificate
from reports.services import confirm_status, confirm_statuses


@admin.register(Certificate)
class CertificateAdmin(ReadOnlyAdmin):
    list_display = ["pdf", "battery_page", "kind", "status", "status_reason", "issued_at", "issued_by"]
    list_display_links = None
    list_filter = ["status", "kind"]
    list_select_related = ["battery"]
    search_fields = ["number__startswith", "battery__serial__startswith"]

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        listed = super().get_changelist_instance(request)
        confirm_statuses(list(listed.result_list))
        return listed

    def get_object(self, request: HttpRequest, object_id: str, from_field: str | None = None) -> Certificate | None:
        if document := super().get_object(request, object_id, from_field):
            confirm_status(document)
        return document

    @admin.display(description="Number", ordering="number")
    def pdf(self, certificate: Certificate) -> str:
        return link("reports:download", certificate)
