"""A procedure in the admin: entered as steps or uploaded as a Neware step file, and shown in words."""

from typing import Any

from django import forms
from django.template.loader import render_to_string
from unfold.widgets import UnfoldAdminFileFieldWidget, UnfoldAdminTextInputWidget

from grading.admin.units import ScaledField
from grading.models.base import as_validation_error
from instruments.models import StoredProcedure
from instruments.neware.step_file import LONGEST_FILE, decode_step_file
from instruments.neware.wording import StepFileProblem
from instruments.procedures.shipped import Definition
from instruments.services.procedures import actions_of, check_procedure
from instruments.step_fields import StepInWords, StepsField, in_words

_MOST_ACTIONS_SHOWN = 100
_NEEDS = {
    "resolution_mv": "The channel must read the voltage to {:g} mV a cell.",
    "read_within_s": "The channel must give a reading within {:g} s.",
}


def _need(label: str, most: float) -> forms.Field:
    return ScaledField(
        label=label,
        required=False,
        min_value=0.001,
        max_value=most,
        widget=UnfoldAdminTextInputWidget,
        help_text="Optional. A channel that does worse refuses the procedure.",
    )


class ProcedureForm(forms.ModelForm):
    title = forms.CharField(label="What it does", required=False, max_length=200, widget=UnfoldAdminTextInputWidget)
    conditioning = StepsField(required=False, help_text="Optional. These run first, and are not assessed.")
    steps = StepsField(
        required=False, help_text="Currents are C-rates of the rated capacity. Voltages come from the battery type."
    )
    resolution_mv = _need("Voltage resolution (mV a cell)", 100)
    read_within_s = _need("Longest time for a reading (s)", 10)
    step_file = forms.FileField(
        required=False,
        max_length=200,
        widget=UnfoldAdminFileFieldWidget,
        help_text="In place of steps: a step file saved by Neware's BTS, for Neware channels only.",
    )

    class Meta:
        model = StoredProcedure
        fields = ["name"]
        help_texts = {"name": "Jobs and certificates call it this. A name that this site has used gets a new version."}

    def _definition(self) -> Definition:
        data, upload = self.cleaned_data, self.cleaned_data["step_file"]
        if not (upload or data["steps"]) or (upload and (data["steps"] or data["conditioning"])):
            raise forms.ValidationError(StepFileProblem.ONE_OR_OTHER())
        if upload:
            # A character takes four bytes at most, so the reader still sees that a file is too long.
            text = decode_step_file(upload.read(5 * LONGEST_FILE))
            return {"title": data["title"] or upload.name, "step_file": text}
        if not data["title"]:
            raise forms.ValidationError({"title": "Say in a few words what it does."})
        return {name: data[name] for name in ("title", "conditioning", "steps", *_NEEDS)}

    def clean(self) -> dict[str, Any]:
        if not self.errors:
            with as_validation_error():
                self.instance.definition = self._definition()
                check_procedure(name=self.cleaned_data["name"], definition=self.instance.definition)
        return self.cleaned_data


def steps_table(definition: Definition) -> str:
    if "step_file" in definition:
        actions = actions_of(definition)
        steps = [StepInWords(0, action.label, "") for action in actions[:_MOST_ACTIONS_SHOWN]]
        parts = [(f"A Neware step file: {len(steps)} of the {len(actions):,} steps that it runs", steps)]
    else:
        headings = {"conditioning": "Conditioning, which is not assessed", "steps": "Steps"}
        parts = [(text, list(in_words(definition[key]))) for key, text in headings.items() if definition.get(key)]
    needs = [text.format(definition[key]) for key, text in _NEEDS.items() if definition.get(key)]
    return render_to_string("instruments/steps_in_words.html", {"parts": parts, "needs": needs})
