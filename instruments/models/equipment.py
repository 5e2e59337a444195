"""Stations, their instruments, and the channels that batteries are connected to."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone

from estimation.errors import InputError
from grading.models.base import as_validation_error
from grading.models.batteries import POSITIVE, validate_code
from instruments.bms.adapters import Adapter
from instruments.drivers.address import Address, canonical, parsed
from instruments.drivers.pack_bms import CELL_INPUTS, TEMPERATURE_INPUT, PackBms
from instruments.drivers.registry import driver_choices, installed_drivers
from instruments.models.link_record import LINK_FIELDS, NEVER_ANSWERED, LinkRecord
from instruments.scheduled.kinds import KINDS

if TYPE_CHECKING:
    from instruments.scheduled.base import ScheduledCycler

# For `select_related` on a channel.
EQUIPMENT = ("station", "cycler", "meter", "logger")


def _running(channels: "models.QuerySet[Channel]") -> bool:
    return channels.filter(jobs__state="running").exists()


def _changes(record: models.Model, *fields: str) -> bool:
    same = {name: getattr(record, name) for name in fields}
    return record.pk is not None and not type(record)._default_manager.filter(pk=record.pk, **same).exists()


class Station(models.Model):
    """A bench and the PC that is wired to it."""

    name = models.CharField(max_length=100, unique=True, validators=[validate_code])
    simulated = models.BooleanField(default=False, help_text="Its instruments are virtual, and its data is marked so.")
    real_time = models.BooleanField(
        default=False, help_text="Its virtual instruments follow the wall clock instead of running as fast as they can."
    )
    host = models.CharField(
        max_length=253, blank=True, help_text="The host name of its PC. If given, no other PC runs its jobs."
    )
    resume_after_restart = models.BooleanField(
        default=False,
        help_text="A test that a restart or power cut broke off goes on unattended, if the battery's voltage fits.",
    )
    seen_at = models.DateTimeField("last seen running", null=True, blank=True, editable=False)

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        if _changes(self, "simulated", "real_time", "host") and _running(self.channels.all()):
            raise ValidationError("The station is running a job. Change this when it has ended.")

    @property
    def queue(self) -> str:
        return f"station.{self.pk}"


class Instrument(LinkRecord):
    class Role(models.TextChoices):
        CYCLER = "cycler"
        METER = "meter"
        LOGGER = "logger"

    station = models.ForeignKey(Station, models.PROTECT, related_name="instruments")
    name = models.CharField(max_length=150)
    role = models.CharField(max_length=10, choices=Role)
    driver = models.CharField(max_length=60, choices=driver_choices)
    resource = models.CharField(max_length=200, help_text="Its VISA address, or a watched cycler's folder.")
    model = models.CharField(max_length=100, blank=True, help_text="A meter's sets the highest voltage it is given.")
    serial = models.CharField(max_length=100, blank=True, help_text="If it reports a serial, it must be this one.")
    accuracy_percent = models.FloatField("accuracy (%)", null=True, blank=True, validators=POSITIVE)
    range_a = models.FloatField(
        "current range (A)", null=True, blank=True, validators=POSITIVE, help_text="A cycler's full scale."
    )
    range_percent = models.FloatField(
        "accuracy (% of range)",
        null=True,
        blank=True,
        validators=POSITIVE,
        help_text="Added to the share of the reading. If empty, the one accuracy applies to both.",
    )
    calibration_due = models.DateField(null=True, blank=True, help_text="After this day it takes no job.")
    allow_without_watchdog = models.BooleanField(
        default=False, help_text="Use this cycler although its output may stay on if the PC dies."
    )
    fixture = models.CharField(
        max_length=100,
        blank=True,
        default="",
        help_text="A name for a cycler's clamps and leads. Under a new one, screening models prove themselves anew.",
    )
    isolated = models.BooleanField(
        default=False,
        help_text="A contactor opens this cycler's power leads, but not its sense leads, while it is off.",
    )
    step_folder = models.CharField(
        max_length=200, blank=True, default="", help_text="Neware: where the station writes step files for BTS."
    )
    step_folder_on_cycler = models.CharField(
        "step folder on the BTS PC",
        max_length=200,
        blank=True,
        default="",
        help_text="Neware: the same folder as BTS sees it, such as D:\\cellgrade.",
    )
    listed_channels = models.JSONField(
        default=list, blank=True, editable=False, help_text="The channels that its last connection test found."
    )

    class Meta:
        ordering = ["station", "name"]
        constraints = [
            models.UniqueConstraint(fields=["station", "name"], name="instrument_name_once"),
            models.UniqueConstraint(fields=["unit"], condition=~models.Q(unit=""), name="cycler_held_once"),
        ]

    def __str__(self) -> str:
        return self.name

    def save(self, *args: Any, **options: Any) -> None:
        """What answered at another address says nothing about this one."""
        if _changes(self, *self.identifying_fields()):
            Instrument.objects.filter(pk=self.pk).update(**NEVER_ANSWERED)
            vars(self).update(NEVER_ANSWERED)
        super().save(*args, **options)

    def identifying_fields(self) -> dict[str, Any]:
        """The fields that decide which unit answers."""
        return {name: getattr(self, name) for name in ("station_id", "driver", "resource", "serial", *LINK_FIELDS)}

    @property
    def address(self) -> Address:
        return Address(self.resource, self.link_settings)

    def clean(self) -> None:
        if self.range_percent and not self.range_a:
            raise ValidationError({"range_a": "An accuracy in percent of the range needs the range."})
        suitable = [name for name, driver in installed_drivers().items() if driver.role == self.role]
        suitable += KINDS if self.role == self.Role.CYCLER else ()
        if suitable and self.driver not in suitable:
            raise ValidationError({"driver": f"A {self.role} takes one of these drivers: {', '.join(suitable)}."})
        self._require_an_address()
        others = Instrument.objects.filter(station=self.station_id).exclude(pk=self.pk)
        if canonical(self.resource) in map(canonical, others.values_list("resource", flat=True)):
            raise ValidationError({"resource": "Another instrument of this station has this address."})
        if _changes(self, "role", "station_id") and (self.channels().exists() or self.interlocks.exists()):
            raise ValidationError(
                "A channel or an interlock uses this instrument, so its role and station cannot change."
            )
        if self._changes_kind() and self.channels().exists():
            raise ValidationError({"driver": "Its channels are of another kind. Add a new instrument instead."})
        # The output of a run that dies is switched off at the address on record.
        if _changes(self, "driver", "resource", "serial", *LINK_FIELDS) and _running(self.channels()):
            raise ValidationError("A running job uses this instrument. Change this when it has ended.")

    @property
    def is_bms(self) -> bool:
        return issubclass(installed_drivers().get(self.driver, object), PackBms)

    @property
    def scheduled(self) -> "ScheduledCycler | None":
        """None unless it is a cycler that runs its own schedule."""
        return resolve_name(KINDS[self.driver])(self) if self.driver in KINDS else None

    @property
    def uncontrolled(self) -> bool:
        """Only a person can start and stop it."""
        return (scheduled := self.scheduled) is not None and not scheduled.controlled

    def _changes_kind(self) -> bool:
        was_scheduled = Instrument.objects.filter(pk=self.pk, driver__in=KINDS).exists()
        return _changes(self, "driver") and (was_scheduled or self.driver in KINDS)

    def _require_an_address(self) -> None:
        if scheduled := self.scheduled:
            with as_validation_error("resource"):
                return scheduled.check_address()
        try:
            (Adapter.parse if self.is_bms else parsed)(self.resource or "")
        except (InputError, ValueError) as error:
            problem = "Give a VISA address, such as TCPIP0::192.0.2.7::5025::SOCKET or ASRL/dev/ttyUSB0::INSTR."
            raise ValidationError({"resource": str(error) if self.is_bms else problem}) from error

    def channels(self) -> "models.QuerySet[Channel]":
        return Channel.objects.filter(models.Q(cycler=self) | models.Q(meter=self) | models.Q(logger=self))

    @property
    def overdue(self) -> bool:
        return self.calibration_due is not None and self.calibration_due < timezone.localdate()

    def record(self) -> dict[str, Any]:
        """What a measurement keeps about the instrument that took it."""
        return {
            "role": self.role,
            "model": self.model or self.driver,
            "serial": self.serial,
            "station": self.station_id,
            "fixture": self.fixture,
            "accuracy_percent": self.accuracy_percent,
            "range_a": self.range_a,
            "range_percent": self.range_percent,
            "calibration_due": self.calibration_due and self.calibration_due.isoformat(),
        }


class Channel(models.Model):
    """A place for one battery. It has a cycler, or one channel of a cycler, and may share a meter and a logger."""

    station = models.ForeignKey(Station, models.PROTECT, related_name="channels")
    name = models.CharField(max_length=150)
    cycler = models.ForeignKey(Instrument, models.PROTECT, related_name="+")
    cycler_channel = models.CharField(
        max_length=150,
        blank=True,
        default="",
        help_text="If the cycler runs its own schedule: this channel as its software and file names call it.",
    )
    meter = models.ForeignKey(Instrument, models.PROTECT, null=True, blank=True, related_name="+")
    logger = models.ForeignKey(Instrument, models.PROTECT, null=True, blank=True, related_name="+")
    temperature_input = models.PositiveSmallIntegerField(null=True, blank=True, help_text="On the logger, such as 101.")
    tap_inputs = models.JSONField(default=list, blank=True, help_text="Logger inputs from cell 1, such as [102, 103].")
    max_voltage_v = models.FloatField("highest voltage (V)", validators=POSITIVE)
    max_current_a = models.FloatField("highest current (A)", validators=POSITIVE)
    max_power_w = models.FloatField("highest power (W)", validators=POSITIVE)
    enabled = models.BooleanField(default=True)
    alarm = models.TextField(blank=True, editable=False, help_text="While it has one, the channel is locked.")
    simulates = models.ForeignKey(
        "grading.Battery",
        models.PROTECT,
        null=True,
        blank=True,
        related_name="+",
        help_text="On a simulated station: the only battery that this channel takes.",
    )
    spare = models.BooleanField(
        default=False, editable=False, help_text="A virtual channel that the demo wires to whichever battery is queued."
    )
    awaiting_unload = models.ForeignKey(
        "grading.Battery",
        models.PROTECT,
        null=True,
        blank=True,
        editable=False,
        related_name="+",
        help_text="The battery whose job has left the channel and that is still connected.",
    )

    class Meta:
        ordering = ["station", "name"]
        constraints = [
            models.UniqueConstraint(fields=["station", "name"], name="channel_name_once"),
            models.UniqueConstraint(fields=["cycler", "cycler_channel"], name="cycler_channel_once"),
        ]

    def __str__(self) -> str:
        return f"{self.station}/{self.name}"

    def clean(self) -> None:
        for role in Instrument.Role.values:
            instrument = getattr(self, role, None)
            if instrument and (instrument.role != role or instrument.station_id != self.station_id):
                raise ValidationError({role: f"Choose a {role} of the same station."})
        if self.cycler_id:
            self._require_own_output()
        if self.logger and self.logger.is_bms:
            self.temperature_input, self.tap_inputs = TEMPERATURE_INPUT, list(CELL_INPUTS)
        taps = self.tap_inputs
        if not isinstance(taps, list) or not all(type(tap) is int and 0 < tap < 10_000 for tap in taps):
            raise ValidationError({"tap_inputs": "Give a list of input numbers, such as [102, 103]."})
        inputs = self.inputs()
        if len(set(inputs)) < len(inputs):
            raise ValidationError("Each logger input can be used once.")
        if inputs and self.logger is None:
            raise ValidationError({"logger": "Temperature and cell taps need a logger."})
        for other in self.logger.channels().exclude(pk=self.pk) if self.logger else ():
            if shared := set(inputs) & set(other.inputs()):
                raise ValidationError({"logger": f"{other} already uses input {min(shared)} of this logger."})
        if self.logger and (interlock := self.logger.interlocks.filter(input__in=inputs, enabled=True).first()):
            raise ValidationError({"logger": f"The interlock {interlock} already uses input {interlock.input}."})
        if self.simulates_id and self.station_id and not self.station.simulated:
            raise ValidationError({"simulates": "Only a channel of a simulated station simulates a battery."})
        if _changes(self, "station_id", "cycler_id", "cycler_channel") and _running(Channel.objects.filter(pk=self.pk)):
            raise ValidationError("The channel is running a job. Change its cycler when that has ended.")

    def _require_own_output(self) -> None:
        if not self.cycler.scheduled:
            if self.cycler_channel:
                raise ValidationError({"cycler_channel": f"{self.cycler} has one output, so leave this empty."})
            return
        self.cycler_channel = self.cycler_channel.strip() or self.name
        if self.cycler.uncontrolled and (self.meter or self.logger):
            raise ValidationError(f"The station cannot follow a test on {self.cycler}, so it reads no meter or logger.")

    def inputs(self) -> list[int]:
        return [*self.tap_inputs, *filter(None, [self.temperature_input])]

    def instruments(self) -> list[Instrument]:
        return [instrument for instrument in (self.cycler, self.meter, self.logger) if instrument]
