"""The safety checklist, for a new battery and for a known one."""

from typing import Any

from django import forms

from cellgrade.console.forms import ManyFilesField, ManyFilesInput
from estimation.errors import InputError
from grading.admin.units import ScaledField
from grading.evidence.checks import judge_check
from grading.evidence.resistance import RESISTANCES, possible_for
from grading.evidence.wording import ResistanceHold
from grading.models import Battery
from grading.services.policies import policy_for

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
    # The failing values that were last asked about. A program that leaves the field out is not asked.
    queried = forms.CharField(required=False, initial="none", widget=forms.HiddenInput)

    def query_failing_values(self, battery: Battery) -> None:
        """Ask once, since a slip of the finger would condemn the battery and only an engineer could undo that."""
        entered = self.cleaned_data
        if (
            not entered["queried"]
            or entered["findings"]
            or False in (entered["incident_passed"], entered["recall_passed"])
        ):
            return
        spec, rules = battery.type.spec(), policy_for(battery).parsed_rules()
        values = {"incoming_voltage": entered["voltage_v"], "insulation": entered["insulation_ohm"]}
        gates = [judge_check({"kind": kind, "value": value}, spec, rules) for kind, value in values.items()]
        failed = " ".join(gate.text for gate in gates if not gate.passed)
        outcome = "record it and quarantine the battery" if failed else "record it"
        if (ohm := entered["acir_ohm"]) and not possible_for(ohm, spec):
            said = {"label": RESISTANCES["acir_ohm"], "milliohms": 1000 * ohm, "rated_ah": spec.rated_ah}
            failed = f"{failed} {ResistanceHold.IMPOSSIBLE(**said)}".lstrip()
        if failed and failed != entered["queried"]:
            self.data = self.data.copy()  # type: ignore[attr-defined]
            self.data["queried"] = failed  # type: ignore[index]
            raise InputError(
                f"{failed} Check the meter, and that this is a {battery.type}. "
                f"If both are right, press Enter again to {outcome}."
            )

    def checklist(self) -> dict[str, Any]:
        """The arguments of `record_checklist`."""
        entered = {name: self.cleaned_data[name] for name in ChecklistForm.base_fields if name != "queried"}
        findings = entered.pop("findings")
        return entered | {
            "visual_passed": not findings,
            "note": ". ".join(filter(None, [", ".join(findings), entered["note"]])),
            "photographs": [content for _, content in entered["photographs"]],
        }
