"""What a person can do about a battery's passport, on its page."""

from typing import cast

from django import forms
from django.contrib.auth.models import User

from cellgrade.console.actions.base import BatteryAction
from grading.roles import Role
from reports.models import PassportEntry
from reports.passports.history import declare_status
from reports.passports.predecessors import MOST_CHARACTERS, link_passport, withdraw_link


class DeclareStatus(BatteryAction):
    title = "Declare its passport status"
    role = Role.ENGINEER
    listed = False
    status = forms.ChoiceField(choices=[("", "Choose…"), *PassportEntry.Status.choices], label="Passport status")
    reason = forms.CharField(max_length=2000, help_text="It stays in the history, with your name and today's values.")

    def perform(self, actor: User) -> str:
        declare_status(battery=self.battery, **self.cleaned_data, actor=actor)
        return "Its passport status is recorded."


class LinkPassport(BatteryAction):
    title = "Link its original passport"
    listed = False
    identifier = forms.CharField(max_length=MOST_CHARACTERS, help_text="Scan the QR code that it arrived with.")

    def perform(self, actor: User) -> str:
        link_passport(battery=self.battery, **self.cleaned_data, actor=actor)
        return "Its original passport is linked."


class WithdrawLink(BatteryAction):
    title = "Withdraw a link"
    role = Role.ENGINEER
    listed = False
    identifier = forms.ChoiceField(label="Passport")
    reason = forms.CharField(max_length=2000)

    def adapt_fields(self) -> None:
        self._linked = list(
            self.battery.original_passports.filter(withdrawn_at=None).values_list("identifier", flat=True)
        )
        cast(forms.ChoiceField, self.fields["identifier"]).choices = [(one, one) for one in self._linked]

    def offered(self) -> bool:
        return bool(self._linked)

    def perform(self, actor: User) -> str:
        withdraw_link(battery=self.battery, **self.cleaned_data, actor=actor)
        return "The link is withdrawn."
