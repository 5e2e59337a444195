"""The battery list, and the form that registers or edits one battery."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import F
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import redirect
from django_filters import FilterSet

from grading.admin.base import CappedPaginator, actor_of
from grading.admin.filtered import FilteredAdmin, choice_of
from grading.decision.grades import GRADES
from grading.filters import BatteryFilter
from grading.models import Battery, BatteryType, Lot
from grading.models.batteries import Level
from grading.roles import Role
from grading.services.batteries import register_battery
from grading.services.serial_search import with_serial_part


@admin.register(Battery)
class BatteryAdmin(FilteredAdmin):
    write_role = Role.OPERATOR
    filterset_class = BatteryFilter
    list_title = "Batteries"
    main_filters = {
        "search": "Part of a serial",
        "location": "Location",
        "status": "Status",
        "grade": "Grade",
        "type": "Type",
    }
    more_filters = {
        "lot": "Lot",
        "level": "Level",
        "for_sale": "May be sold",
        "min_soh_percent": "SOH from (%)",
        "max_soh_percent": "SOH up to (%)",
        "registered_after": "Registered from",
        "registered_before": "Registered before",
        "assessed_after": "Assessed from",
        "assessed_before": "Assessed before",
    }
    filter_aliases = {"q": "search", "status__exact": "status", "grade__exact": "grade"}
    bookmarked_relation = "type"
    search_fields = ["serial"]
    autocomplete_fields = ["lot", "parent"]
    exclude = ["status"]

    def normalise_query(self, query: QueryDict) -> None:
        super().normalise_query(query)
        # A lot's code opens the lot, unless some serial holds it too.
        term = query.get("search", "").strip()
        is_lot = term and "\0" not in term and not query.get("lot") and Lot.objects.filter(code=term).exists()
        if is_lot and not with_serial_part(Battery.objects.all(), term, newest=1).exists():
            query["lot"] = query.pop("search")[-1]

    def widgets(self, query: QueryDict) -> dict[str, forms.Widget]:
        types = list(BatteryType.objects.values_list("name", flat=True))
        choices = {"status": Battery.Status.values, "grade": GRADES, "level": Level.values, "type": types}
        return {
            **{name: choice_of(list(names), query.get(name)) for name, names in choices.items()},
            "for_sale": forms.Select(choices=[("", "Any"), ("true", "Yes"), ("false", "No")]),
        }

    def rows(self, filters: FilterSet) -> Any:
        filters.newest = CappedPaginator.MOST_ROWS
        return filters.qs

    def page_rows(self, ids: list[int]) -> Any:
        shown = {"type_name": F("type__name"), "lot_code": F("lot__code"), "provisional": F("assessment__provisional")}
        shown |= {key: F(f"assessment__result__{key}") for key in ("understated_because", "soh_low_percent")}
        own = ("pk", "serial", "grade", "soh_percent", "status", "location")
        return Battery.objects.filter(pk__in=ids).values(*own, **shown)

    def get_search_results(self, request: HttpRequest, queryset: Any, search_term: str) -> tuple[Any, bool]:
        """For the fields of other forms that offer batteries."""
        return with_serial_part(queryset, search_term.strip(), newest=CappedPaginator.MOST_ROWS), False

    def get_readonly_fields(self, request: HttpRequest, obj: Battery | None = None) -> list[str]:
        # A stored grade rests on the first five. The location is changed by a move, which also moves the parts.
        return ["serial", "type", "lot", "parent", "manufactured_on", "location"] if obj else []

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if change:
            super().save_model(request, obj, form, change)
        else:
            obj.pk = register_battery(**form.cleaned_data, actor=actor_of(request)).pk

    def response_add(self, request: HttpRequest, obj: Battery, post_url_continue: str | None = None) -> HttpResponse:
        if "_save" in request.POST:
            return redirect("console:battery", obj.pk)
        return super().response_add(request, obj, post_url_continue)
