"""Types, customers, lots, batteries and policies."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.html import format_html

from grading.admin.base import RoleAdmin, actor_of, shows_errors
from grading.decision.rules import Rules
from grading.models import Battery, BatteryType, Customer, Lot, Policy
from grading.roles import Role
from grading.services import policies
from grading.services.batteries import register_battery


@admin.register(BatteryType)
class BatteryTypeAdmin(RoleAdmin):
    list_display = ["name", "level", "chemistry", "rated_capacity_ah", "series", "parallel"]


@admin.register(Customer)
class CustomerAdmin(RoleAdmin):
    list_display = ["name", "policy_name"]


@admin.register(Lot)
class LotAdmin(RoleAdmin):
    write_role = Role.OPERATOR
    list_display = ["code", "customer", "supplier", "received_on"]
    search_fields = ["code"]


@admin.register(Battery)
class BatteryAdmin(RoleAdmin):
    write_role = Role.OPERATOR
    list_display = ["page", "type", "lot", "status", "verdict", "soh"]
    list_display_links = None
    list_filter = ["status", "grade", "type"]
    list_select_related = ["type", "lot", "assessment"]
    search_fields = ["serial", "lot__code"]
    autocomplete_fields = ["lot", "parent"]
    exclude = ["status"]

    @admin.display(description="Serial", ordering="serial")
    def page(self, battery: Battery) -> str:
        return format_html('<a href="{}"><b>{}</b></a>', reverse("console:battery", args=[battery.pk]), battery.serial)

    @admin.display(description="Grade", ordering="grade")
    def verdict(self, battery: Battery) -> str:
        provisional = battery.grade and battery.assessment and battery.assessment.provisional
        return f"{battery.grade} (provisional)" if provisional else battery.grade

    @admin.display(description="SOH", ordering="soh_percent")
    def soh(self, battery: Battery) -> str:
        return "" if battery.soh_percent is None else f"{battery.soh_percent:.1f} %"

    def get_readonly_fields(self, request: HttpRequest, obj: Battery | None = None) -> list[str]:
        # A stored grade rests on these.
        return ["serial", "type", "lot", "parent", "manufactured_on"] if obj else []

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if change:
            super().save_model(request, obj, form, change)
        else:
            obj.pk = register_battery(**form.cleaned_data, actor=actor_of(request)).pk

    def response_add(self, request: HttpRequest, obj: Battery, post_url_continue: str | None = None) -> HttpResponse:
        if "_save" in request.POST:
            return redirect("console:battery", obj.pk)
        return super().response_add(request, obj, post_url_continue)


@admin.register(Policy)
class PolicyAdmin(RoleAdmin):
    list_display = ["name", "version", "adopted_at", "note"]
    actions = ["adopt"]

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return super().has_change_permission(request, obj) and not (obj and obj.frozen)

    def get_readonly_fields(self, request: HttpRequest, obj: Policy | None = None) -> list[str]:
        return ["name"] if obj else []

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        return {"rules": Rules().model_dump(mode="json")}

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if change:
            super().save_model(request, obj, form, change)
        else:
            obj.pk = policies.create_policy(name=obj.name, rules=obj.rules, note=obj.note, actor=actor_of(request)).pk

    @admin.action(description="Adopt", permissions=["engineer"])
    @shows_errors
    def adopt(self, request: HttpRequest, queryset: QuerySet[Policy]) -> None:
        for policy in queryset.order_by("version"):
            policies.adopt_policy(policy=policy, actor=actor_of(request))
