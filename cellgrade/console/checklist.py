"""The safety checklist, for a new battery and for a known one."""

from typing import Any

from django import forms

from cellgrade.console.forms import ManyFilesField, ManyFilesInput, ScaledField

FINDINGS = ("Swelling", "Leak", "Venting", "Burn marks", "Corrosion", "Crack or dent")


def _history_field(label: str) -> forms.NullBooleanField:
    choices = [("", "Not known"), ("true", "No"), ("false", "Yes")]
    return forms.NullBooleanField(label=label, required=False, widget=forms.Select(choices=choices))


class ChecklistForm(forms.Form):
    voltage_v = ScaledField(label="Voltage (V)")
    acir_ohm = ScaledField(1e-3, label="1 kHz resistance (mΩ)", required=False)
    insulation_ohm = ScaledField(1e6, label="Insulation (MΩ)", required=False, help_text="For modules and packs.")
    findings = forms.MultipleChoiceField(
        label="Damage seen",
        choices=[(finding, finding) for finding in FINDINGS],
        widget=forms.CheckboxSelectMultiple,
        required=False,
        help_text="With none ticked, you record that you looked and saw none.",
    )
    incident_passed = _history_field("Crash, flood or fire")
    recall_passed = _history_field("Open recall")
    photographs = ManyFilesField(required=False, widget=ManyFilesInput({"accept": "image/jpeg,image/png,image/webp"}))
    note = forms.CharField(required=False, max_length=2000)

    def checklist(self) -> dict[str, Any]:
        """The arguments of `record_checklist`."""
        entered = {name: self.cleaned_data[name] for name in ChecklistForm.base_fields}
        findings = entered.pop("findings")
        return entered | {
            "visual_passed": not findings,
            "note": ". ".join(filter(None, [", ".join(findings), entered["note"]])),
            "photographs": [content for _, content in entered["photographs"]],
        }
