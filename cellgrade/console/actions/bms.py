"""Reading a pack's BMS from its page."""

from typing import cast

from django import forms
from django.contrib.auth.models import User

from cellgrade.console.actions.base import BatteryAction
from grading.bms.makes import make_choices
from grading.models.batteries import Level
from grading.models.bms import BmsReading
from grading.services.bms import add_bms_log
from instruments.models import Instrument
from instruments.services.bms import bms_adapters, request_reading


class AddBmsLog(BatteryAction):
    title = "Add a BMS log"
    everyday = True
    file = forms.FileField(help_text="A CAN log: candump, SavvyCAN, CRTD, ASC, BLF or TRC.")
    pack = forms.ChoiceField(label="Make", choices=lambda: [("", "Choose…"), *make_choices()])
    bus = forms.CharField(required=False, max_length=100, label="Bus, if asked for")

    def adapt_fields(self) -> None:
        if self.offered():
            of_its_type = BmsReading.objects.filter(battery__type=self.battery.type_id, voided_at=None).order_by("-id")
            self.initial = {"pack": of_its_type.values_list("pack", flat=True).first()}

    def offered(self) -> bool:
        return self.battery.level == Level.PACK

    def perform(self, actor: User) -> str:
        file = self.cleaned_data.pop("file")
        add_bms_log(battery=self.battery, name=file.name, chunks=file.chunks(), **self.cleaned_data, actor=actor)
        return "The BMS's reading is stored."


class ReadBms(BatteryAction):
    title = "Read its BMS"
    everyday = True
    instrument = forms.ModelChoiceField(
        Instrument.objects.none(), label="Adapter", empty_label=None, help_text="Plug it into this pack first."
    )

    def adapt_fields(self) -> None:
        field = cast("forms.ModelChoiceField[Instrument]", self.fields["instrument"])
        field.queryset = bms_adapters(self.battery)
        field.label_from_instance = lambda adapter: f"{adapter.station}/{adapter}"  # type: ignore[method-assign, assignment]

    def offered(self) -> bool:
        return self.battery.level == Level.PACK and bms_adapters(self.battery).exists()

    def perform(self, actor: User) -> str:
        request_reading(battery=self.battery, **self.cleaned_data, actor=actor)
        return "The station has been asked to read its BMS."
