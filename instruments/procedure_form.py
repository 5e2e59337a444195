"""The admin's form for a procedure, which is typed as steps or uploaded as a Neware step file."""

from typing import Any

from django import forms
from unfold.widgets import UnfoldAdminFileFieldWidget

from instruments.models import StoredProcedure
from instruments.neware.step_file import LONGEST_FILE, decode_step_file
from instruments.neware.wording import StepFileProblem


class ProcedureForm(forms.ModelForm):
    step_file = forms.FileField(
        required=False,
        max_length=200,
        widget=UnfoldAdminFileFieldWidget,
        help_text="In place of a definition: a step file saved by Neware's BTS, for Neware channels only.",
    )

    class Meta:
        model = StoredProcedure
        fields = ["name", "definition"]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if "definition" in self.fields:
            self.fields["definition"].required = False

    def clean(self) -> dict[str, Any]:
        data, upload = self.cleaned_data, self.cleaned_data.get("step_file")
        if not self.errors and bool(upload) == bool(data.get("definition")):
            raise forms.ValidationError(StepFileProblem.ONE_OR_OTHER())
        if upload:
            # A character takes four bytes at most, so the reader still sees that a file is too long.
            data["definition"] = {"title": upload.name, "step_file": decode_step_file(upload.read(5 * LONGEST_FILE))}
        return data
