"""What follows from a battery's evidence: its grade, its documents and its model."""

from django import forms
from django.contrib.auth.models import User

from cellgrade.console.actions.base import BatteryAction
from cellgrade.console.templatetags.console import duration
from estimation.errors import InputError
from grading.admin.units import ScaledField
from grading.models.batteries import GRADE_CHOICES
from grading.roles import Role
from grading.services import assessments
from grading.services.cell_models import battery_runtime, start_fit
from reports import services as certificates


class Assess(BatteryAction):
    title = "Assess again"

    def perform(self, actor: User) -> str:
        before = self.battery.assessment_id
        changed = assessments.assess(battery=self.battery, actor=actor).pk != before
        return "It was assessed again." if changed else "Nothing has changed, so the assessment stands."


class Override(BatteryAction):
    title = "Override the grade"
    role = Role.ENGINEER
    grade = forms.ChoiceField(choices=GRADE_CHOICES)
    reason = forms.CharField(help_text="It is printed on the certificate with your name.")

    def offered(self) -> bool:
        return bool(self.battery.grade)

    def perform(self, actor: User) -> str:
        assessments.override_grade(battery=self.battery, **self.cleaned_data, actor=actor)
        return "The grade is overridden."


class Issue(BatteryAction):
    title = "Issue the document"
    listed = False

    def perform(self, actor: User) -> str:
        document = certificates.issue_document(battery=self.battery, actor=actor)
        return f"{document.get_kind_display()} {document} is issued."


class Reissue(BatteryAction):
    title = "Reissue the document"
    role = Role.ENGINEER

    def offered(self) -> bool:
        return bool(self.battery.grade) and not self.battery.taken_apart

    def perform(self, actor: User) -> str:
        return f"{certificates.reissue_document(battery=self.battery, actor=actor)} is issued."


class Revoke(BatteryAction):
    title = "Revoke this document"
    listed = False
    role = Role.ENGINEER
    target = forms.CharField(widget=forms.HiddenInput)
    reason = forms.CharField(help_text="This cannot be undone. Its public page will say that it is revoked.")

    def perform(self, actor: User) -> str:
        if not (document := self.battery.certificates.filter(number=self.cleaned_data["target"]).first()):
            raise InputError("This battery has no such document.")
        certificates.revoke(certificate=document, reason=self.cleaned_data["reason"], actor=actor)
        return f"{document} is revoked."


class FitModel(BatteryAction):
    title = "Fit a model"
    listed = False

    def perform(self, actor: User) -> str:
        start_fit(battery=self.battery, actor=actor)
        return "The fit is running in the background. Reload this page in a few seconds."


class Runtime(BatteryAction):
    title = "How long would it last?"
    role = Role.VIEWER
    listed = False
    load = ScaledField(min_value=1e-6, max_value=1e7)
    unit = forms.ChoiceField(choices=[("power_w", "W"), ("current_a", "A")])
    ambient_c = ScaledField(label="Ambient (°C)", initial=25, min_value=-40, max_value=60)

    def perform(self, actor: User) -> str:
        load = {self.cleaned_data["unit"]: self.cleaned_data["load"], "ambient_c": self.cleaned_data["ambient_c"]}
        found = battery_runtime(self.battery, **load)
        said = f"From full it would last {duration(found['runtime_s'])} and deliver {found['delivered_wh']:,.0f} Wh."
        return " ".join([said, *found["warnings"]])
