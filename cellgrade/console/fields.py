"""Form fields that several pages share."""

from typing import Any

from django import forms

from cellgrade.console.templatetags.console import duration
from estimation.errors import InputError
from grading.models import BatteryType
from grading.readers.containers import check_size
from instruments.services.procedures import available_procedures, plan_for


class ManyFilesInput(forms.FileInput):
    allow_multiple_selected = True


class ManyFilesField(forms.FileField):
    """Cleans to (name, content) pairs."""

    widget = ManyFilesInput

    def clean(self, data: Any, initial: Any = None) -> list[tuple[str, bytes]]:
        return [named_content(file) for file in data or ()]


class ScaledField(forms.FloatField):
    """Typed in the unit that a meter shows, with a point or a comma. Cleans to that times `scale`."""

    def __init__(self, scale: float = 1, **options: Any) -> None:
        self.scale = scale
        super().__init__(widget=forms.TextInput({"inputmode": "decimal", "autocomplete": "off"}), **options)

    def to_python(self, value: Any) -> float | None:
        number = super().to_python(value.replace(",", ".") if isinstance(value, str) else value)
        return None if number is None else number * self.scale


def named_content(file: Any) -> tuple[str, bytes]:
    try:
        check_size(file.size, file.name)
    except InputError as error:
        raise forms.ValidationError(str(error)) from error
    return file.name, file.read()


def procedure_choices(kind: BatteryType | None) -> list[tuple[str, str]]:
    """With how long each would take, where the type is known."""
    choices = []
    for name, (_, definition) in available_procedures().items():
        label = definition["title"]
        try:
            label += f" (about {duration(plan_for(definition, kind).expected_s)})" if kind else ""
        except InputError:
            label += " (not possible for this type)"
        choices.append((name, label))
    return choices
