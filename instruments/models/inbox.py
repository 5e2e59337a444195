"""Files that watchers have sent."""

import hashlib

from django.contrib.auth.models import User
from django.db import models

from instruments.models.equipment import Instrument


class InboxFile(models.Model):
    """One version of a file under one name. Its bytes, and its samples if it could be read, lie in storage."""

    class State(models.TextChoices):
        NEW = "new", "Being read"
        WAITING = "waiting", "Waiting for a person"
        STORED = "stored"
        REPEAT = "repeat", "Stored before"
        REPLACED = "replaced", "Replaced by a later file"
        DISMISSED = "dismissed"

    path = models.CharField(max_length=500, help_text="Within the watched folder.")
    sha256 = models.CharField(max_length=64, db_index=True)
    samples_sha256 = models.CharField(max_length=64, blank=True)
    opening_sha256 = models.CharField(
        max_length=64, blank=True, db_index=True, help_text="Of its first samples, which a longer export shares."
    )
    column_map = models.TextField(blank=True)
    cycler = models.ForeignKey(Instrument, models.PROTECT, null=True, blank=True, related_name="+")
    sent_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    written_at = models.DateTimeField(help_text="When the cycler last changed it, by the site's clock.")
    received_at = models.DateTimeField(auto_now_add=True)
    attempts = models.PositiveSmallIntegerField(default=0)
    attempted_at = models.DateTimeField(null=True, blank=True)
    state = models.CharField(max_length=10, choices=State, default=State.NEW, db_index=True)
    reason = models.TextField(blank=True)
    reason_code = models.CharField(max_length=100, blank=True)
    candidates = models.ManyToManyField("grading.Battery", blank=True, related_name="+")
    measurement = models.ForeignKey("grading.Measurement", models.PROTECT, null=True, blank=True, related_name="+")

    class Meta:
        ordering = ["-id"]
        constraints = [models.UniqueConstraint(fields=["path", "sha256"], name="inbox_file_once")]

    def __str__(self) -> str:
        return self.path

    @property
    def arrived(self) -> bool:
        """False for one that its watcher could only report."""
        return self.sha256 != hashlib.sha256().hexdigest()

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]
