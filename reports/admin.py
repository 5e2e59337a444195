from django.contrib import admin

from grading.admin.base import ReadOnlyAdmin, link
from reports.models import Certificate


@admin.register(Certificate)
class CertificateAdmin(ReadOnlyAdmin):
    list_display = ["pdf", "battery_page", "kind", "status", "status_reason", "issued_at", "issued_by"]
    list_display_links = None
    list_filter = ["status", "kind"]
    list_select_related = ["battery"]
    search_fields = ["number__startswith", "battery__serial__startswith"]

    @admin.display(description="Number", ordering="number")
    def pdf(self, certificate: Certificate) -> str:
        return link("reports:download", certificate)
