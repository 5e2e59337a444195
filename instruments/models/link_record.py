"""The part of an instrument's record that says how it is reached, and what answered there."""

from datetime import timedelta

from django.db import models
from django.utils import timezone

from instruments.drivers.address import (
    BAUD_RATES,
    BUILT_IN_VISA,
    FLOW_CONTROLS,
    FRAMINGS,
    VENDOR_VISA,
    LinkSettings,
)

_DEFAULT = LinkSettings()
_VISA_LIBRARIES = [(BUILT_IN_VISA, "Built in"), (VENDOR_VISA, "The vendor's, as installed on the station's PC")]
LINK_FIELDS = ("baud_rate", "framing", "flow_control", "visa_library")
# A station takes up a test within seconds, so one that waits longer has no station.
TEST_OVERDUE_AFTER = timedelta(seconds=30)
NEVER_ANSWERED = {
    "identity": "",
    "unit": "",
    "answered_at": None,
    "tested_at": None,
    "test_passed": None,
    "test_detail": "",
}


class Connection(models.TextChoices):
    UNTESTED = "untested", "Has never answered"
    TESTING = "testing", "Being tested"
    NO_STATION = "no_station", "Its station has not taken up the test. Is it running?"
    FAILED = "failed", "Failed"
    OK = "ok", "Answered"


class LinkRecord(models.Model):
    baud_rate = models.PositiveIntegerField(
        default=_DEFAULT.baud_rate, choices=[(rate, str(rate)) for rate in BAUD_RATES], help_text="For a serial port."
    )
    framing = models.CharField(
        max_length=3,
        default=_DEFAULT.framing,
        choices=[(name, name) for name in FRAMINGS],
        help_text="For a serial port: data bits, parity and stop bits.",
    )
    flow_control = models.CharField(
        max_length=10,
        default=_DEFAULT.flow_control,
        choices=[(name, name) for name in FLOW_CONTROLS],
        help_text="For a serial port. It must be what the instrument is set to.",
    )
    visa_library = models.CharField(
        "VISA library",
        max_length=10,
        default=_DEFAULT.visa_library,
        choices=_VISA_LIBRARIES,
        help_text="GPIB needs the vendor's. USB needs the vendor's, or the extra cellgrade[usb].",
    )
    identity = models.CharField(max_length=300, blank=True, editable=False, help_text="What it last called itself.")
    unit = models.CharField(
        max_length=800, blank=True, editable=False, help_text="The cycler that this record alone may drive."
    )
    answered_at = models.DateTimeField(null=True, blank=True, editable=False)
    test_requested_at = models.DateTimeField(null=True, blank=True, editable=False)
    tested_at = models.DateTimeField(null=True, blank=True, editable=False)
    test_passed = models.BooleanField(null=True, editable=False)
    test_detail = models.TextField(blank=True, editable=False)

    class Meta:
        abstract = True

    @property
    def link_settings(self) -> LinkSettings:
        return LinkSettings(**{name: getattr(self, name) for name in LINK_FIELDS})

    @property
    def connection(self) -> Connection:
        if self.test_requested_at:
            overdue = timezone.now() - self.test_requested_at > TEST_OVERDUE_AFTER
            return Connection.NO_STATION if overdue else Connection.TESTING
        if self.test_passed is False:
            return Connection.FAILED
        return Connection.OK if self.answered_at else Connection.UNTESTED
