"""Saved column maps, with a field for each entry."""

from typing import Any

from django import forms
from django.contrib import admin
from unfold.widgets import UnfoldAdminSelectWidget, UnfoldAdminTextInputWidget

from estimation.errors import InputError
from grading.admin.base import RoleAdmin, errors_on
from grading.admin.readable import readable
from grading.models.maps import SavedMap
from grading.readers.days import ORDERS
from grading.readers.maps import SIGNS, parse_map, split_entry

_TIMES = "s, ms, min, h, d, hh:mm or mm:ss"
# Each quantity's label, and the units that it takes.
_USUAL = {
    "time": ("Time", _TIMES),
    "current": ("Current", "A, mA, uA, or with a factor: 10mA"),
    "voltage": ("Voltage", "V or mV"),
    "temperature": ("Temperature", "C, F or K"),
}
_RARE = {
    "step_time": ("Time in the step", _TIMES),
    "clock": ("Date and time", _TIMES),
    "discharge_current": ("Current of a separate load", "A, mA or uA"),
    "counter": ("Net charge counter", "Ah or mAh"),
    "charged": ("Charge counter", "Ah or mAh"),
    "discharged": ("Discharge counter", "Ah or mAh"),
    "ambient": ("Ambient temperature", "C, F or K"),
    "soc": ("State of charge", "% or fraction"),
}
_COLUMNS = _USUAL | _RARE
_TEXTS = {
    "step": "Column of the step number",
    "state": "Column of the state",
    "channel": "Column of the channel",
    "cells": "Columns of the cell taps, such as 5+6+7",
    "only": "Read only this channel",
    "sheet": "Read only this sheet",
}
_CHOICES = {
    "sign": ("Discharge current is", {"discharge-negative": "Negative", "discharge-positive": "Positive"}),
    "dates": ("Dates are written", {order: order.replace("-", " ").capitalize() for order in ORDERS}),
}


def _text(label: str, hint: str = "") -> forms.Field:
    return forms.CharField(label=label, required=False, widget=UnfoldAdminTextInputWidget({"placeholder": hint}))


def _entry_fields() -> dict[str, forms.Field]:
    fields = {key: _text(label) for key, label in _TEXTS.items()}
    for key, (label, units) in _COLUMNS.items():
        fields |= {key: _text(label, "Heading or number"), f"{key}_unit": _text("Its unit", units)}
    for key, (label, options) in _CHOICES.items():
        choices = {"": "To be worked out"} | options
        fields[key] = forms.ChoiceField(label=label, required=False, choices=choices, widget=UnfoldAdminSelectWidget)
    return fields


def _form_values(column_map: str) -> dict[str, str]:
    values = parse_map(column_map)
    for key in _COLUMNS:
        if ":" in values.get(key, ""):
            values[key], values[f"{key}_unit"] = split_entry(values[key])
    if "sign" in values:
        values["sign"] = "discharge-negative" if SIGNS[values["sign"].lower()] < 0 else "discharge-positive"
    return values | ({"dates": values["dates"].lower()} if "dates" in values else {})


class _MapForm(forms.ModelForm):
    class Meta:
        model = SavedMap
        fields = ["name", "note"]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.instance.pk:
            self.initial = _form_values(self.instance.column_map) | dict(self.initial)

    def clean(self) -> None:
        entered, entries = self.cleaned_data, {}
        for key in (*_COLUMNS, *_TEXTS, *_CHOICES):
            value, unit = entered.get(key), entered.get(f"{key}_unit")
            if value:
                entries[key] = f"{value}:{unit}" if unit else value
            elif unit:
                self.add_error(key, "Say which column has this unit.")
        if not entries:
            raise forms.ValidationError("Fill in at least one column or setting.")
        self.instance.column_map = ",".join(f"{key}={value}" for key, value in entries.items())
        with errors_on(self):
            if parse_map(self.instance.column_map) != entries:
                raise InputError("A heading with such punctuation cannot be named. Give its column's number.")


@admin.register(SavedMap)
class SavedMapAdmin(RoleAdmin):
    form = type("MapForm", (_MapForm,), _entry_fields())
    list_display = ["name", "entries", "note"]
    search_fields = ["name"]

    def get_fieldsets(self, request: Any, obj: SavedMap | None = None) -> Any:
        if obj and not self.has_change_permission(request, obj):
            return [(None, {"fields": ["name", "entries", "note"]})]
        usual, rare = ([(key, f"{key}_unit") for key in group] for group in (_USUAL, _RARE))
        about = "Columns count from 1. Leave out what the file's header already explains; “none” sets a column aside."
        has_rare = obj and parse_map(obj.column_map).keys() - {*_USUAL, "sign"}
        return [
            (None, {"fields": ["name"]}),
            ("Columns", {"fields": [*usual, "sign"], "description": about}),
            ("More", {"fields": [*rare, *_TEXTS, "dates"], "classes": [] if has_rare else ["collapse"]}),
            (None, {"fields": ["note"]}),
        ]

    @admin.display(description="Reads")
    def entries(self, saved: SavedMap) -> str:
        values = _form_values(saved.column_map)
        said = [
            f"{label}: column {values[key]}" + (f" in {unit}" if (unit := values.get(f"{key}_unit")) else "")
            for key, (label, _) in _COLUMNS.items()
            if key in values
        ]
        said += [f"{label.partition(',')[0]}: {values[key]}" for key, label in _TEXTS.items() if key in values]
        said += [f"{label} {words[values[key]].lower()}" for key, (label, words) in _CHOICES.items() if key in values]
        return readable(said)
