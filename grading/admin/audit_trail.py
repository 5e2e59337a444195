"""The audit trail, to look at only."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import F
from django.http import QueryDict

from grading.admin.filtered import FilteredAdmin, choice_of
from grading.filters import EventFilter
from grading.models import BatteryType, Event

_MOST_CHOICES = 200


def _values_of(field: str) -> list[str]:
    """Its distinct values, by a loose index scan: one query for each. DISTINCT would read every event."""
    values, found = Event.objects.order_by(field).values_list(field, flat=True), [""]
    while len(found) <= _MOST_CHOICES and (value := values.filter(**{f"{field}__gt": found[-1]}).first()):
        found.append(value)
    return found[1:]


@admin.register(Event)
class EventAdmin(FilteredAdmin):
    write_role = None
    list_per_page = 50
    filterset_class = EventFilter
    list_title = "Audit trail"
    main_filters = {"battery": "Serial", "kind": "Kind", "actor": "By", "at_after": "From", "at_before": "Before"}
    more_filters = {
        "lot": "Lot",
        "type": "Battery type",
        "shipment": "Shipment",
        "location": "Moved to or from",
        "kind_prefix": "Kind starts with",
        "search": "Summary holds",
    }
    filter_aliases = {"q": "battery"}
    bookmarked_relation = "battery"

    def widgets(self, query: QueryDict) -> dict[str, forms.Widget]:
        types = list(BatteryType.objects.values_list("name", flat=True))
        choices = {"kind": _values_of("kind"), "actor": _values_of("actor"), "type": types}
        return {name: choice_of(names, query.get(name)) for name, names in choices.items()}

    def page_rows(self, ids: list[int]) -> Any:
        return Event.objects.filter(pk__in=ids).annotate(serial=F("battery__serial")).defer("data")
