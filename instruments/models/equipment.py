"""Stations, their instruments, and the channels that batteries are connected to."""

from typing import Any

from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone

from grading.models.batteries import POSITIVE, validate_code

DRIVERS = {"cycler": "ea-psb", "meter": "hioki-bt356x", "logger": "keysight-daq"}


class Station(models.Model):
    """A bench and the PC that is wired to it."""

    name = models.CharField(max_length=100, unique=True, validators=[validate_code])
    simulated = models.BooleanField(default=False, help_text="Its instruments are virtual, and its data is marked so.")

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    @property
    def queue(self) -> str:
        return f"station.{self.pk}"


class Instrument(models.Model):
    class Role(models.TextChoices):
        CYCLER = "cycler"
        METER = "meter"
        LOGGER = "logger"

    station = models.ForeignKey(Station, models.PROTECT, related_name="instruments")
    name = models.CharField(max_length=150)
    role = models.CharField(max_length=10, choices=Role)
    driver = models.CharField(max_length=60, choices=[(name, name) for name in DRIVERS.values()])
    resource = models.CharField(max_length=200, help_text="Its VISA address.")
    model = models.CharField(max_length=100, blank=True)
    serial = models.CharField(max_length=100, blank=True, help_text="A cycler must report this serial.")
    accuracy_percent = models.FloatField("accuracy (%)", null=True, blank=True, validators=POSITIVE)
    calibration_due = models.DateField(null=True, blank=True, help_text="After this day it takes no job.")

    class Meta:
        ordering = ["station", "name"]
        constraints = [models.UniqueConstraint(fields=["station", "name"], name="instrument_name_once")]

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        if self.role in DRIVERS and self.driver != DRIVERS[self.role]:
            raise ValidationError({"driver": f"A {self.role} takes the {DRIVERS[self.role]} driver."})

    @property
    def overdue(self) -> bool:
        return self.calibration_due is not None and self.calibration_due < timezone.localdate()

    def record(self) -> dict[str, Any]:
        """What a measurement keeps about the instrument that took it."""
        return {
            "role": self.role,
            "model": self.model or self.driver,
            "serial": self.serial,
            "accuracy_percent": self.accuracy_percent,
            "calibration_due": self.calibration_due and self.calibration_due.isoformat(),
        }


class Channel(models.Model):
    """A place for one battery. It has a cycler and a logger of its own, and may share a meter."""

    station = models.ForeignKey(Station, models.PROTECT, related_name="channels")
    name = models.CharField(max_length=150)
    cycler = models.OneToOneField(Instrument, models.PROTECT, related_name="+")
    meter = models.ForeignKey(Instrument, models.PROTECT, null=True, blank=True, related_name="+")
    logger = models.ForeignKey(Instrument, models.PROTECT, null=True, blank=True, related_name="+")
    temperature_input = models.PositiveSmallIntegerField(null=True, blank=True, help_text="On the logger, such as 101.")
    tap_inputs = models.JSONField(default=list, blank=True, help_text="Logger inputs from cell 1, such as [102, 103].")
    max_voltage_v = models.FloatField("highest voltage (V)", validators=POSITIVE)
    max_current_a = models.FloatField("highest current (A)", validators=POSITIVE)
    max_power_w = models.FloatField("highest power (W)", validators=POSITIVE)
    enabled = models.BooleanField(default=True)
    alarm = models.TextField(blank=True, editable=False, help_text="While it has one, the channel is locked.")

    class Meta:
        ordering = ["station", "name"]
        constraints = [models.UniqueConstraint(fields=["station", "name"], name="channel_name_once")]

    def __str__(self) -> str:
        return f"{self.station}/{self.name}"

    def clean(self) -> None:
        for role in Instrument.Role.values:
            instrument = getattr(self, role, None)
            if instrument and (instrument.role != role or instrument.station_id != self.station_id):
                raise ValidationError({role: f"Choose a {role} of the same station."})
        if not isinstance(self.tap_inputs, list) or not all(type(tap) is int and tap > 0 for tap in self.tap_inputs):
            raise ValidationError({"tap_inputs": "Give a list of input numbers, such as [102, 103]."})
        inputs = [*self.tap_inputs, *filter(None, [self.temperature_input])]
        if len(set(inputs)) < len(inputs):
            raise ValidationError("Each logger input can be used once.")
        if inputs and self.logger is None:
            raise ValidationError({"logger": "Temperature and cell taps need a logger."})
        # A logger has one scan list, so a second channel would be guarded by the first one's sensors.
        if self.logger and Channel.objects.filter(logger=self.logger).exclude(pk=self.pk).exists():
            raise ValidationError({"logger": "Another channel uses this logger. Each needs its own."})

    def instruments(self) -> list[Instrument]:
        return [instrument for instrument in (self.cycler, self.meter, self.logger) if instrument]
