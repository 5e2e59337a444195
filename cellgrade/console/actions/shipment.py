"""What a person can do on a shipment's page."""

from typing import Any

from django import forms
from django.contrib.auth.models import User

from cellgrade.console.actions.base import Action
from cellgrade.console.forms import ReturnForm, SerialsField, lot_field
from cellgrade.console.outcomes import counted
from cellgrade.shipping import dispatching, returns, services
from cellgrade.shipping.models import Shipment, ShipmentItem
from estimation.errors import InputError
from grading.admin.units import ScaledField
from grading.models import Battery, BatteryType
from grading.models.batteries import GRADE_CHOICES


class ShipmentAction(Action):
    # It is offered while the shipment has this status.
    status = Shipment.Status.DRAFT
    explanation = ""

    def __init__(self, shipment: Shipment, *args: Any, **kwargs: Any) -> None:
        self.shipment = shipment
        super().__init__(*args, **kwargs)

    def offered(self) -> bool:
        return self.shipment.status == self.status


class Pick(ShipmentAction):
    title = "Pick from stock"
    explanation = "The oldest that may go are added. The list then shows where each one is."
    type = forms.ModelChoiceField(BatteryType.objects.all(), label="Battery type", empty_label="Choose…")
    grade = forms.ChoiceField(choices=[("", "Any that may go"), *GRADE_CHOICES], required=False)
    quantity = forms.IntegerField(min_value=1, max_value=services.MOST_ITEMS)
    min_soh_percent = ScaledField(required=False, label="Lowest SOH (%)", min_value=0, max_value=200)
    lot = lot_field()

    def perform(self, actor: User) -> str:
        picked = services.pick_items(shipment=self.shipment, **self.cleaned_data, actor=actor)
        return f"Added {counted(len(picked.serials))}."


class AddList(ShipmentAction):
    title = "Add a list"
    serials = SerialsField(help_text="One a line. All are added, or none.")

    def perform(self, actor: User) -> str:
        services.add_serials(shipment=self.shipment, **self.cleaned_data, actor=actor)
        return f"Added {counted(len(set(self.cleaned_data['serials'])))}."


class Remove(ShipmentAction):
    title = "Remove"
    listed = False
    target = forms.CharField(widget=forms.HiddenInput, strip=False)

    def perform(self, actor: User) -> str:
        if (battery := Battery.objects.filter(serial=self.cleaned_data["target"]).first()) is None:
            raise InputError("No battery has this serial.")
        services.remove_item(shipment=self.shipment, battery=battery, actor=actor)
        return f"{battery} is removed."


class RemoveRefused(ShipmentAction):
    title = "Remove those that may not go"
    listed = False

    def perform(self, actor: User) -> str:
        refused = list(Battery.objects.filter(pk__in=services.inspect_draft(self.shipment)))
        for battery in refused:
            services.remove_item(shipment=self.shipment, battery=battery, actor=actor)
        return f"Removed {counted(len(refused))}."


class Certify(ShipmentAction):
    title = "Certify them all"
    explanation = "Each grade that has no document yet is approved in your name, and gets one."

    def offered(self) -> bool:
        lacking = self.shipment.items.filter(packed_in=None, certificate=None)
        return super().offered() and self.shipment.kind != Shipment.Kind.RECYCLING and lacking.exists()

    def perform(self, actor: User) -> str:
        dispatching.start_certifying(shipment=self.shipment, actor=actor)
        return "The documents are being issued."


class Decide(ShipmentAction):
    title = "Decide on damage"
    role = services.DECIDING_ROLE
    explanation = "The papers give this decision with your name. Base it on the maker's criteria or an expert's."
    decision = forms.ChoiceField(choices=[("", "Choose…"), *ShipmentItem.Decision.choices])
    note = forms.CharField(required=False, max_length=2000, label="Grounds")
    serials = SerialsField(required=False, help_text="One a line. Empty: all that await a decision.")

    def offered(self) -> bool:
        return self.shipment.kind != Shipment.Kind.SALE and self.shipment.items.exists()

    def perform(self, actor: User) -> str:
        count = services.decide_damage(shipment=self.shipment, **self.cleaned_data, actor=actor)
        return f"Your decision is recorded for {counted(count)}."


class Cancel(ShipmentAction):
    title = "Cancel the shipment"
    explanation = "Its batteries become free for another."

    def perform(self, actor: User) -> str:
        services.cancel_shipment(shipment=self.shipment, actor=actor)
        return f"{self.shipment} is cancelled."


class Dispatch(ShipmentAction):
    title = "Dispatch"
    explanation = "Every battery is checked again, and recorded as having left. Only a return brings one back."

    def perform(self, actor: User) -> str:
        if dispatching.dispatch(shipment=self.shipment, actor=actor):
            return f"{self.shipment} is being checked. Do not let it leave until this page says that it is dispatched."
        return f"{self.shipment} is dispatched."


class Return(ShipmentAction, ReturnForm):
    title = "Record a return"
    status = Shipment.Status.DISPATCHED
    explanation = "Each needs a new inspection and a new test before it can be sold again."
    serials = SerialsField(required=False, help_text="Scan those that came back, one a line.")
    everything = forms.BooleanField(required=False, label="All of the shipment came back")
    # A scanner ends the location with Enter, which sends the form.
    field_order = ["serials", "everything", "reason", "location"]

    def perform(self, actor: User) -> str:
        if self.cleaned_data.pop("everything") == bool(self.cleaned_data["serials"]):
            raise InputError("Either scan the batteries that came back, or tick that all of them did.")
        taken = returns.return_items(shipment=self.shipment, **self.cleaned_data, actor=actor)
        return f"Took back {counted(taken)}." if isinstance(taken, int) else "The returns are being recorded."


ACTIONS: dict[str, type[ShipmentAction]] = {
    "dispatch": Dispatch,
    "pick": Pick,
    "list": AddList,
    "certify": Certify,
    "decide": Decide,
    "return": Return,
    "cancel": Cancel,
    "remove": Remove,
    "remove-refused": RemoveRefused,
}
