"""Queueing, moving and taking apart a battery, and changing its status or registration."""

from typing import cast

from django import forms
from django.contrib.auth.models import User

from cellgrade.console.actions.base import BatteryAction
from cellgrade.console.forms import (
    PlaceForm,
    QueueForm,
    ReturnForm,
    SerialsField,
    StatusForm,
    date_made_field,
    lot_field,
    procedure_choices,
)
from cellgrade.corrections import CORRECTABLE, correct_registration
from cellgrade.shipping.returns import return_battery
from cellgrade.shipping.whereabouts import items_away
from estimation.errors import InputError
from grading.models import Battery, BatteryType
from grading.models.batteries import Level
from grading.roles import Role, has_role
from grading.services import batteries
from grading.services.moves import move_batteries
from grading.statuses import CHANGES
from instruments.services.jobs import queue_job


class Queue(BatteryAction, QueueForm):
    title = "Queue a test"
    everyday = True

    def adapt_fields(self) -> None:
        self.fields["procedure"].choices = procedure_choices(self.battery.type)  # type: ignore[attr-defined]

    def perform(self, actor: User) -> str:
        procedure, priority = self.cleaned_data["procedure"], self.cleaned_data["priority"] or 0
        job = queue_job(battery=self.battery, procedure=procedure, priority=priority, actor=actor)
        return f"The {procedure} test is queued. {job.message}"


class Move(BatteryAction, PlaceForm):
    title = "Move"
    everyday = True

    def perform(self, actor: User) -> str:
        moved = move_batteries(battery_ids=[self.battery.pk], **self.cleaned_data, actor=actor)
        if moved.refused:
            raise InputError(moved.refused[self.battery.serial])
        parts = f", with {moved.parts:,} of its parts" if moved.parts else ""
        return " ".join([f"It is at {moved.location}{parts}.", *moved.warnings])


class ChangeStatus(BatteryAction, StatusForm):
    title = "Change status"

    def offer_to(self, user: User) -> None:
        allowed = CHANGES[self.battery.status]
        field = cast(forms.ChoiceField, self.fields["status"])
        field.choices = [
            (status, label)
            for status, label in cast(list[tuple[str, str]], field.choices)
            if status in allowed and has_role(user, allowed[status].role)
        ]

    def perform(self, actor: User) -> str:
        self.warnings = batteries.set_status_by_hand(battery=self.battery, **self.cleaned_data, actor=actor)
        return f"It is now {self.battery.status}."


class Return(BatteryAction, ReturnForm):
    title = "Record its return"
    listed = False

    def offered(self) -> bool:
        return self.battery.status == Battery.Status.SHIPPED or items_away().filter(battery=self.battery).exists()

    def perform(self, actor: User) -> str:
        return_battery(battery=self.battery, **self.cleaned_data, actor=actor)
        return f"It is back, and {self.battery.status}."


class Disassemble(BatteryAction):
    title = "Disassemble"
    everyday = True
    type = forms.ModelChoiceField(BatteryType.objects.all(), label="Type of the parts", empty_label="Choose…")
    serials = SerialsField(rows=8, help_text="Scan each part in order, one a line.")

    def adapt_fields(self) -> None:
        smaller = Level.values[: Level.values.index(self.battery.level)]
        self.fields["type"].queryset = BatteryType.objects.filter(level__in=smaller)  # type: ignore[attr-defined]

    def offered(self) -> bool:
        return self.battery.level != Level.CELL

    def perform(self, actor: User) -> str:
        parts = batteries.disassemble(battery=self.battery, **self.cleaned_data, actor=actor)
        return f"{len(parts)} parts are registered."


class Correct(BatteryAction):
    title = "Correct its registration"
    role = Role.ENGINEER
    serial = forms.CharField(max_length=100)
    type = forms.ModelChoiceField(BatteryType.objects.all(), label="Battery type", empty_label=None)
    lot = lot_field()
    manufactured_on = date_made_field()
    reason = forms.CharField(help_text="It goes in the audit trail, with the old and new values.")

    def adapt_fields(self) -> None:
        self.initial = {name: getattr(self.battery, name) for name in CORRECTABLE}

    def perform(self, actor: User) -> str:
        correct_registration(battery=self.battery, **self.cleaned_data, actor=actor)
        return "It is corrected, and assessed again."
