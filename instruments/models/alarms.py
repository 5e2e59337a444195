"""Alarms, the interlocks that raise some of them, and how they reach a person."""

import re
from urllib.parse import urlsplit

from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator, validate_email
from django.db import models
from django.utils import timezone

from grading.models.batteries import validate_code
from instruments.models.equipment import Channel, Instrument, Station


class Interlock(models.Model):
    """A contact that holds a voltage on a logger input while all is well, so that a broken wire also stops tests."""

    class Kind(models.TextChoices):
        EMERGENCY_STOP = "emergency_stop", "Emergency stop"
        SMOKE = "smoke"
        DOOR = "door"
        OTHER = "other"

    class State(models.TextChoices):
        UNREAD = "unread", "has not been read yet"
        SAFE = "safe", "is safe"
        TRIPPED = "tripped", "has tripped"
        UNREADABLE = "unreadable", "cannot be read"

    station = models.ForeignKey(Station, models.PROTECT, related_name="interlocks")
    name = models.CharField(max_length=100, validators=[validate_code])
    kind = models.CharField(max_length=20, choices=Kind, help_text="A door raises an alarm only if it stops a test.")
    logger = models.ForeignKey(Instrument, models.PROTECT, related_name="interlocks")
    input = models.PositiveSmallIntegerField(
        validators=[MinValueValidator(1), MaxValueValidator(9999)], help_text="On the logger, such as 120."
    )
    safe_from_v = models.FloatField("safe from (V)", default=4.0, validators=[MinValueValidator(0.5)])
    safe_to_v = models.FloatField("safe up to (V)", default=30.0, help_text="Any other reading stops the station.")
    enabled = models.BooleanField(default=True)
    state = models.CharField(max_length=15, choices=State, default=State.UNREAD, editable=False)

    class Meta:
        ordering = ["station", "name"]
        constraints = [models.UniqueConstraint(fields=["station", "name"], name="interlock_name_once")]

    def __str__(self) -> str:
        return f"{self.station}/{self.name}"

    def clean(self) -> None:
        if None not in (self.safe_from_v, self.safe_to_v) and self.safe_to_v <= self.safe_from_v:
            raise ValidationError({"safe_to_v": "This must lie above the lowest safe voltage."})
        if not self.logger_id:
            return
        if self.logger.role != Instrument.Role.LOGGER or self.logger.station_id != self.station_id:
            raise ValidationError({"logger": "Choose a logger of the same station."})
        users: list[object] = [channel for channel in self.logger.channels() if self.input in channel.inputs()]
        if users := users or list(self.logger.interlocks.filter(input=self.input, enabled=True).exclude(pk=self.pk)):
            raise ValidationError({"input": f"{users[0]} already uses this input."})


class Alarm(models.Model):
    """It is mailed until someone acknowledges it, even if its cause has ended."""

    code = models.CharField(max_length=60, blank=True)
    message = models.TextField()
    station = models.ForeignKey(Station, models.PROTECT, related_name="alarms")
    channel = models.ForeignKey(Channel, models.PROTECT, null=True, blank=True, related_name="alarms")
    interlock = models.ForeignKey(Interlock, models.PROTECT, null=True, blank=True, related_name="alarms")
    locks = models.BooleanField(default=False, help_text="Until it ends, its channel takes no job.")
    raised_at = models.DateTimeField(default=timezone.now)
    ended_at = models.DateTimeField(null=True, blank=True, db_index=True)
    acknowledged_at = models.DateTimeField(null=True, blank=True, db_index=True)
    acknowledged_by = models.CharField(max_length=300, blank=True)
    mailed_at = models.DateTimeField("last mailed at", null=True, blank=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Alarm {self.pk} on {self.place}"

    @property
    def place(self) -> str:
        return str(self.channel or self.station)

    @property
    def has_passed(self) -> bool:
        """An alarm that tells of a single event ends as it is raised, which says nothing of its cause."""
        return self.ended_at is not None and self.ended_at > self.raised_at


class Alerting(models.Model):
    """The site's one record of where alarms and the heartbeat go. Without it nothing is sent anywhere."""

    class Security(models.TextChoices):
        STARTTLS = "starttls", "STARTTLS"
        TLS = "tls", "TLS"
        NONE = "none", "None"

    recipients = models.CharField(max_length=2000, blank=True, help_text="E-mail addresses, separated by commas.")
    sender = models.EmailField(blank=True)
    smtp_host = models.CharField("mail server", max_length=253, blank=True)
    smtp_port = models.PositiveIntegerField(
        "port", default=587, validators=[MinValueValidator(1), MaxValueValidator(65535)]
    )
    smtp_security = models.CharField("encryption", max_length=10, choices=Security, default=Security.STARTTLS)
    smtp_user = models.CharField("user name", max_length=200, blank=True)
    smtp_password = models.CharField("password", max_length=500, blank=True)
    repeat_minutes = models.PositiveSmallIntegerField(
        "repeat after (min)",
        default=10,
        validators=[MinValueValidator(1), MaxValueValidator(1440)],
        help_text="An alarm is mailed again this often, until it is acknowledged.",
    )
    heartbeat_url = models.CharField(
        "heartbeat address",
        max_length=500,
        blank=True,
        help_text="Fetched every minute while the site can raise alarms. Have its owner call you when that stops.",
    )
    mail_error = models.TextField(blank=True, editable=False)
    mail_due_at = models.DateTimeField(default=timezone.now, editable=False)
    heartbeat_at = models.DateTimeField("last heartbeat", null=True, blank=True, editable=False)
    heartbeat_error = models.TextField(blank=True, editable=False)

    class Meta:
        verbose_name = verbose_name_plural = "alerting"
        constraints = [models.CheckConstraint(condition=models.Q(id=1), name="one_alerting")]

    def __str__(self) -> str:
        return "Alarm e-mail and heartbeat"

    @classmethod
    def current(cls) -> "Alerting":
        return cls.objects.first() or cls(pk=1)

    def addresses(self) -> list[str]:
        return re.findall(r"[^\s,;]+", self.recipients)

    def hands_password_to_another_server(self) -> bool:
        """Whether the stored password would go elsewhere, or unencrypted, than where it was entered for."""
        stored = Alerting.current()
        moved = (self.smtp_host, self.smtp_port) != (stored.smtp_host, stored.smtp_port)
        exposed = self.smtp_security == self.Security.NONE != stored.smtp_security
        return bool(stored.smtp_password) and (moved or exposed)

    def clean(self) -> None:
        if not self.smtp_password.isascii():
            raise ValidationError({"smtp_password": "Signing in to a mail server works only with ASCII characters."})
        for address in self.addresses():
            try:
                validate_email(address)
            except ValidationError:
                raise ValidationError({"recipients": f"{address} is not an e-mail address."}) from None
        for name in ("smtp_host", "sender"):
            if self.addresses() and not getattr(self, name):
                raise ValidationError({name: "This is needed to send e-mail."})
        try:
            parts = urlsplit(self.heartbeat_url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if self.heartbeat_url and not usable:
            raise ValidationError({"heartbeat_url": "Give an address that starts with http:// or https://."})
