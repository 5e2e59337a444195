"""What an operator enters on a battery's page. Each form's fields are the arguments of a service."""

from typing import Any

from django import forms

from grading.models import Battery, Measurement, Reading, SafetyCheck
from instruments.services.procedures import available_procedures


class ManyFilesInput(forms.FileInput):
    allow_multiple_selected = True


class ManyFilesField(forms.FileField):
    widget = ManyFilesInput

    def clean(self, data: Any, initial: Any = None) -> list[tuple[str, bytes]]:
        return [(file.name, file.read()) for file in data]


class CheckForm(forms.Form):
    kind = forms.ChoiceField(choices=SafetyCheck.Kind.choices, label="Check")
    passed = forms.NullBooleanField(
        label="Result", widget=forms.Select(choices=[("", "By the value"), ("true", "Passed"), ("false", "Failed")])
    )
    value = forms.FloatField(required=False, label="Value (V or Ω)")
    note = forms.CharField(required=False)


class ReadingForm(forms.Form):
    kind = forms.ChoiceField(choices=Reading.Kind.choices, label="Quantity")
    value = forms.FloatField()


class UploadForm(forms.Form):
    files = ManyFilesField()  # type: ignore[assignment]
    purpose = forms.ChoiceField(choices=Measurement.Purpose.choices)
    column_map = forms.CharField(required=False, label="Column map, if asked for")


class UsageForm(forms.Form):
    file = forms.FileField()
    column_map = forms.CharField(required=False, label="Column map, if asked for")


class QueueForm(forms.Form):
    procedure = forms.ChoiceField(choices=lambda: [(name, name) for name in available_procedures()])


class StatusForm(forms.Form):
    status = forms.ChoiceField(choices=Battery.Status.choices)
    reason = forms.CharField(required=False)
