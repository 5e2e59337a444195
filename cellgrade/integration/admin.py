from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from cellgrade.integration.models import Webhook
from cellgrade.integration.webhooks import save_webhook
from grading.admin.base import RoleAdmin, actor_of
from grading.roles import Role


@admin.register(Webhook)
class WebhookAdmin(RoleAdmin):
    read_role = write_role = Role.ADMINISTRATOR
    list_display = ["url", "kinds", "active", "failures", "last_error"]

    def get_readonly_fields(self, request: HttpRequest, obj: Webhook | None = None) -> list[str]:
        return ["secret", "position", "failures", "last_error"] if obj else []

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        save_webhook(webhook=obj, actor=actor_of(request))
