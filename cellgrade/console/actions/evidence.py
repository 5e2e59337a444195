"""Adding evidence to a battery, and correcting or voiding it."""

from django import forms
from django.contrib.auth.models import User

from cellgrade.console.actions.base import BatteryAction
from cellgrade.console.checklist import ChecklistForm
from cellgrade.console.forms import (
    CheckForm,
    ReadingForm,
    UploadForm,
    UsageForm,
    date_tested_field,
    named_content,
)
from estimation.errors import InputError
from grading.models import SafetyCheck
from grading.services import evidence
from grading.services.checklist import record_checklist
from grading.services.life import add_capacity_history
from grading.services.measurements import upload_measurements
from grading.services.redating import correct_test_date
from grading.services.usage import add_usage_log

EVIDENCE_KINDS = ("safetychecks", "readings", "measurements", "usagelogs", "capacityhistorys", "bmsreadings")


class Checklist(BatteryAction, ChecklistForm):
    title = "Safety checklist"
    everyday = True

    def adapt_fields(self) -> None:
        known = self.battery.safetychecks.filter(kind=SafetyCheck.Kind.INCOMING_VOLTAGE, voided_at=None).exists()
        self.fields["voltage_v"].required = not known

    def perform(self, actor: User) -> str:
        self.query_failing_values(self.battery)
        record_checklist(battery=self.battery, **self.checklist(), actor=actor)
        return "The checklist is recorded."


class Check(BatteryAction, CheckForm):
    title = "Record one check"

    def perform(self, actor: User) -> str:
        evidence.record_check(battery=self.battery, **self.cleaned_data, actor=actor)
        return "The check is recorded."


class TakeReading(BatteryAction, ReadingForm):
    title = "Record a reading"

    def perform(self, actor: User) -> str:
        evidence.record_reading(battery=self.battery, **self.cleaned_data, actor=actor)
        return "The reading is recorded."


class Upload(BatteryAction, UploadForm):
    """A released address that programs may post to. People use the upload page."""

    title = "Upload cycler files"
    listed = False

    def perform(self, actor: User) -> str:
        upload_measurements(battery=self.battery, **self.cleaned_data, actor=actor)
        return "The files are stored."


class Usage(BatteryAction, UsageForm):
    title = "Add a vehicle log"

    def perform(self, actor: User) -> str:
        name, content = named_content(self.cleaned_data.pop("file"))
        add_usage_log(battery=self.battery, name=name, content=content, **self.cleaned_data, actor=actor)
        return "The log is stored."


class CapacityHistory(BatteryAction):
    title = "Add a capacity history"
    file = forms.FileField(help_text="A table of cycle and capacity_ah, for the outlook.")

    def perform(self, actor: User) -> str:
        name, content = named_content(self.cleaned_data["file"])
        add_capacity_history(battery=self.battery, name=name, content=content, actor=actor)
        return "The history is stored."


class Void(BatteryAction):
    title = "Void this evidence"
    listed = False
    target = forms.RegexField(rf"^({'|'.join(EVIDENCE_KINDS)})-[0-9]{{1,18}}$", widget=forms.HiddenInput)
    reason = forms.CharField(help_text="It stays on record, and the battery is assessed without it.")

    def perform(self, actor: User) -> str:
        kind, _, pk = self.cleaned_data["target"].partition("-")
        if not (found := getattr(self.battery, kind).filter(pk=pk).first()):
            raise InputError("This battery has no such evidence.")
        evidence.void(evidence=found, reason=self.cleaned_data["reason"], actor=actor)
        return f"{found} is void."


class Redate(BatteryAction):
    title = "Correct the date of this test"
    listed = False
    target = forms.IntegerField(widget=forms.HiddenInput, min_value=1, max_value=10**18)
    taken_at = date_tested_field()
    reason = forms.CharField(help_text="It goes in the audit trail, with the old date.")

    def perform(self, actor: User) -> str:
        if not (found := self.battery.measurements.filter(pk=self.cleaned_data.pop("target")).first()):
            raise InputError("This battery has no such test.")
        correct_test_date(measurement=found, **self.cleaned_data, actor=actor)
        return f"The date of {found} is corrected."
