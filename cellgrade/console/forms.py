"""What an operator types: fields that several pages share, and forms whose fields are the arguments of a service."""

from typing import Any

from django import forms
from django.db.models import QuerySet

from cellgrade.console.templatetags.console import duration
from estimation.errors import InputError
from grading.admin.units import MILLIOHM, ScaledField, prefixed_for, rescaled
from grading.models import Battery, BatteryType, Location, Lot, Measurement, Reading, SafetyCheck
from grading.models.base import as_validation_error
from grading.readers.containers import check_size
from instruments.services.procedures import available_procedures, plan_for

SET_BY_THE_SITE = (Battery.Status.TESTING, Battery.Status.RESERVED)


class ManyFilesInput(forms.FileInput):
    allow_multiple_selected = True


class ManyFilesField(forms.FileField):
    """Cleans to (name, content) pairs."""

    widget = ManyFilesInput

    def clean(self, data: Any, initial: Any = None) -> list[tuple[str, bytes]]:
        return [named_content(file) for file in data or ()]


def named_content(file: Any) -> tuple[str, bytes]:
    with as_validation_error():
        check_size(file.size, file.name)
    return file.name, file.read()


class SerialsField(forms.CharField):
    """One a line. Cleans to a list."""

    def __init__(self, rows: int = 5, **options: Any) -> None:
        super().__init__(widget=forms.Textarea({"rows": rows}), max_length=1_000_000, **options)

    def clean(self, value: Any) -> list[str]:
        return [line.strip() for line in super().clean(value).splitlines() if line.strip()]


def lot_field() -> "forms.ModelChoiceField[Lot]":
    errors = {"invalid_choice": "No lot has this code."}
    return forms.ModelChoiceField(
        Lot.objects.all(), to_field_name="code", required=False, widget=forms.TextInput, error_messages=errors
    )


def day_field(label: str, **options: Any) -> forms.DateField:
    return forms.DateField(label=label, widget=forms.DateInput({"type": "date"}, format="%Y-%m-%d"), **options)


def date_made_field() -> forms.DateField:
    return day_field("Made on", required=False)


def date_tested_field(**options: Any) -> forms.DateTimeField:
    """A day, cleaned to its start."""
    return forms.DateTimeField(label="Tested on", widget=forms.DateInput({"type": "date"}), **options)


def procedure_choices(kind: BatteryType | None) -> list[tuple[str, str]]:
    """Each under the name that jobs and certificates use, with how long it would take, where the type is known."""
    choices = []
    for name, (_, definition) in available_procedures().items():
        label = f"{name}: {definition['title']}"
        try:
            label += f" (about {duration(plan_for(definition, kind).expected_s)})" if kind else ""
        except InputError:
            unlimited = kind and not (kind.max_charge_a and kind.max_discharge_a)
            label += " (needs the type's current limits)" if unlimited else " (not possible for this type)"
        choices.append((name, label))
    return choices


class _ValueForm(forms.Form):
    """A value whose unit goes by the kind chosen."""

    # A program that leaves the field out sends ohms.
    prefixed = forms.BooleanField(required=False, initial=True, widget=forms.HiddenInput)

    def clean(self) -> dict[str, Any]:
        entered = self.cleaned_data
        kind = "insulation_ohm" if entered.get("kind") == SafetyCheck.Kind.INSULATION else entered.get("kind", "")
        if entered.pop("prefixed", False) and (unit := prefixed_for(kind)) and entered.get("value") is not None:
            entered["value"] = rescaled(entered["value"], unit.ohms)
        return entered


class CheckForm(_ValueForm):
    kind = forms.ChoiceField(choices=SafetyCheck.Kind.choices, label="Check")
    passed = forms.NullBooleanField(
        label="Result",
        required=False,
        widget=forms.Select(choices=[("", "By the value"), ("true", "Passed"), ("false", "Failed")]),
    )
    value = ScaledField(required=False, help_text="Incoming voltage in V, insulation in MΩ.")
    note = forms.CharField(required=False)


class ReadingForm(_ValueForm):
    kind = forms.ChoiceField(
        choices=[(kind.value, MILLIOHM.label(kind.label)) for kind in Reading.Kind], label="Quantity"
    )
    value = ScaledField(help_text="In the unit that the quantity names.")
    temperature_c = ScaledField(required=False, label="Temperature (°C)")
    soc_percent = ScaledField(required=False, label="State of charge (%)")


class QueueForm(forms.Form):
    procedure = forms.ChoiceField(choices=lambda: procedure_choices(None))
    priority = forms.IntegerField(required=False, min_value=-100, max_value=100, help_text="Higher goes first.")


def _column_map_field(example: str) -> forms.CharField:
    help_text = f"Give each column by its name or number, and its unit after a colon: {example}"
    return forms.CharField(required=False, label="Column map, if asked for", help_text=help_text)


class UploadForm(forms.Form):
    files = ManyFilesField()  # type: ignore[assignment]
    purpose = forms.ChoiceField(choices=Measurement.Purpose.choices)
    column_map = _column_map_field("time=1:s,voltage=2:V,current=3:mA")


class UsageForm(forms.Form):
    file = forms.FileField(help_text="Torque Pro, Car Scanner, LeafSpy, SoulEVSpy or a telematics table.")
    route = forms.CharField(required=False, max_length=100, help_text="A label, to compare routes by.")
    column_map = _column_map_field("time=1:s,current=2:A,soc=State of Charge")


class StatusForm(forms.Form):
    status = forms.ChoiceField(
        choices=[choice for choice in Battery.Status.choices if choice[0] not in SET_BY_THE_SITE]
    )
    reason = forms.CharField(required=False, help_text="Releasing it from quarantine takes an engineer and a reason.")


class ReturnForm(forms.Form):
    reason = forms.CharField(max_length=2000, help_text="Why it came back. Its certificate will be flagged.")
    location = forms.CharField(required=False, max_length=200, help_text="Where it is put. Scan or type it.")


class PlaceForm(forms.Form):
    """The fields of every form that moves batteries."""

    location = forms.CharField(
        max_length=200,
        help_text="Scan its label, or type its name.",
        widget=forms.TextInput({"list": "locations", "autocomplete": "off"}),
    )
    create = forms.BooleanField(
        label="If no location has that name",
        required=False,
        widget=forms.Select(choices=[("", "Tell me"), ("yes", "Create it")]),
    )

    def suggestions(self) -> QuerySet[Any]:
        return Location.objects.values_list("name", flat=True)[:500]
