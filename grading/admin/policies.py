"""Drafting policies. Each is previewed and adopted on its own page."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from grading.admin.base import RoleAdmin, actor_of, link
from grading.admin.policy_form import PolicyForm, form_values, rule_fieldsets
from grading.models import Policy
from grading.models.assessments import DEFAULT_POLICY_NAME
from grading.services import policies


@admin.register(Policy)
class PolicyAdmin(RoleAdmin):
    form = PolicyForm
    list_display = ["page", "adopted_at", "note"]
    list_display_links = None
    fieldsets = [(None, {"fields": ["name", "note"]}), *rule_fieldsets()]

    @admin.display(description="Policy", ordering="name")
    def page(self, policy: Policy) -> str:
        return link("console:policy", policy)

    def get_readonly_fields(self, request: HttpRequest, obj: Policy | None = None) -> list[str]:
        return ["name"] if obj else []

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        """A new version starts as a copy of the one in force."""
        name = request.GET.get("name", DEFAULT_POLICY_NAME)
        present = policies.in_force(name)
        return {"name": name} | (form_values(present.parsed_rules()) if present else {})

    def change_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> HttpResponse:
        policy = self.get_object(request, object_id)
        if policy and (policy.frozen or not self.has_change_permission(request)):
            return redirect("console:policy", policy.pk)
        return super().change_view(request, object_id, *args, **kwargs)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if change:
            super().save_model(request, obj, form, change)
        else:
            obj.pk = policies.create_policy(name=obj.name, rules=obj.rules, note=obj.note, actor=actor_of(request)).pk

    def response_add(self, request: HttpRequest, obj: Policy, post_url_continue: str | None = None) -> HttpResponse:
        return redirect("console:policy", obj.pk)

    def response_change(self, request: HttpRequest, obj: Policy) -> HttpResponse:
        return redirect("console:policy", obj.pk)
