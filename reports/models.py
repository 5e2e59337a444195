import secrets

from django.conf import settings
from django.db import models
from django.urls import reverse

from grading.models import Assessment, Battery
from grading.models.base import AppendOnly


def new_token() -> str:
    return secrets.token_urlsafe(16)


class Certificate(AppendOnly):
    """An issued certificate or test report. The PDF never changes; only its standing does."""

    class Kind(models.TextChoices):
        CERTIFICATE = "certificate"
        TEST_REPORT = "test_report"

    class Status(models.TextChoices):
        VALID = "valid"
        FLAGGED = "flagged"
        SUPERSEDED = "superseded"
        REVOKED = "revoked"

    mutable_fields = frozenset({"status", "status_reason", "status_changed_at"})

    number = models.CharField(max_length=40, unique=True)
    kind = models.CharField(max_length=20, choices=Kind)
    battery = models.ForeignKey(Battery, models.PROTECT, related_name="certificates")
    assessment = models.ForeignKey(Assessment, models.PROTECT, related_name="certificates")
    revision = models.PositiveSmallIntegerField(default=1)
    token = models.CharField(max_length=40, unique=True, default=new_token, editable=False)
    identity = models.JSONField(help_text="The battery as the document names it.")
    issuer = models.TextField()
    pdf_sha256 = models.CharField("SHA-256 of the PDF", max_length=64)
    issued_by = models.CharField(max_length=300)
    issued_at = models.DateTimeField()
    status = models.CharField(max_length=20, choices=Status, default=Status.VALID)
    status_reason = models.TextField(blank=True)
    status_changed_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-id"]
        constraints = [models.UniqueConstraint(fields=["assessment", "revision"], name="certificate_revision_once")]

    def __str__(self) -> str:
        return self.number

    @property
    def verify_url(self) -> str:
        return settings.CELLGRADE_PUBLIC_URL + reverse("reports:verify", args=[self.token])


class NumberSeries(models.Model):
    """The last number issued in one series, such as CG-2026."""

    name = models.CharField(max_length=20, primary_key=True)
    last = models.PositiveIntegerField()

    class Meta:
        verbose_name_plural = "number series"

    def __str__(self) -> str:
        return self.name
