"""Adding and editing locations. Each has a page of its own in the console."""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from grading.admin.base import RoleAdmin, actor_of, errors_on
from grading.models import Location
from grading.roles import Role, require
from grading.services.locations import check_location, save_location


class LocationForm(forms.ModelForm):
    def clean(self) -> None:
        if not self.errors:
            with errors_on(self):
                check_location(Location(pk=self.instance.pk, **self.cleaned_data))


@admin.register(Location)
class LocationAdmin(RoleAdmin):
    write_role = Role.OPERATOR
    form = LocationForm
    search_fields = ["name"]
    autocomplete_fields = ["parent"]

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        require(actor_of(request), self.read_role)
        return redirect("console:locations")

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        save_location(location=obj, actor=actor_of(request))

    def response_post_save_change(self, request: HttpRequest, obj: Location) -> HttpResponse:
        return redirect("console:location", obj.pk)
