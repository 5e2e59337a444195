"""The test queue, and the procedures that a site adds to the shipped ones."""

from django.db import models

from grading.models.base import AppendOnly
from grading.models.batteries import validate_code
from instruments.models.equipment import EQUIPMENT, Channel, Instrument

ON_CHANNEL = ("waiting", "running")
OPEN = ("queued", *ON_CHANNEL)
# For `select_related` on a job.
CHANNEL_EQUIPMENT = tuple(f"channel__{name}" for name in EQUIPMENT)


class StoredProcedure(AppendOnly):
    name = models.CharField(max_length=100, validators=[validate_code])
    version = models.PositiveIntegerField(editable=False)
    definition = models.JSONField()
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        verbose_name = "procedure"
        ordering = ["name", "-version"]
        constraints = [models.UniqueConstraint(fields=["name", "version"], name="procedure_version_once")]

    def __str__(self) -> str:
        return f"{self.name} v{self.version}"


class Job(models.Model):
    """One procedure on one battery."""

    class State(models.TextChoices):
        QUEUED = "queued"
        WAITING = "waiting", "Waiting for connection"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"
        ABORTED = "aborted"
        SAFETY_STOP = "safety_stop", "Safety stop"

    battery = models.ForeignKey("grading.Battery", models.PROTECT, related_name="jobs")
    procedure = models.CharField(max_length=100)
    procedure_version = models.PositiveIntegerField(default=1)
    definition = models.JSONField(default=dict, help_text="The procedure as it was when the job was queued.")
    priority = models.SmallIntegerField(default=0, help_text="Higher goes first.")
    state = models.CharField(max_length=15, choices=State, default=State.QUEUED, db_index=True)
    requested_channel = models.ForeignKey(Channel, models.PROTECT, null=True, blank=True, related_name="+")
    channel = models.ForeignKey(Channel, models.PROTECT, null=True, blank=True, related_name="jobs")
    meter = models.ForeignKey(
        Instrument,
        models.PROTECT,
        null=True,
        blank=True,
        related_name="+",
        help_text="Held until its last reading, so that the probes stay on this battery.",
    )
    not_before = models.DateTimeField(null=True, blank=True, help_text="Until then its battery rests on the shelf.")
    checkpoint = models.JSONField(default=dict, blank=True, help_text="Where it goes on, and what stands so far.")
    # Attempts whose journals have been stored, so that none is stored twice.
    stored_attempts = models.JSONField(default=list, blank=True)
    expected_duration_s = models.FloatField(default=0)
    progress_percent = models.FloatField("progress (%)", default=0)
    message = models.TextField(blank=True)
    end_code = models.CharField(
        max_length=100, blank=True, help_text="Why it ended, as a code that outlasts any rewording of the message."
    )
    # The part of the message that is withdrawn once its samples have been stored.
    storage_remark = models.TextField(blank=True, editable=False)
    latest = models.JSONField(default=dict, blank=True, help_text="The newest sample.")
    # Raised by every resume and shelf, so that a worker can tell that the job is no longer its own.
    attempt = models.PositiveSmallIntegerField(default=1)
    abort_requested = models.BooleanField(default=False)
    queued_by = models.CharField(max_length=300, blank=True)
    confirmed_by = models.CharField(max_length=300, blank=True)
    last_voltage = models.JSONField(default=dict, blank=True, help_text="How it left the battery.")
    unexpected_voltage_v = models.FloatField(
        "unexpected voltage (V)", null=True, blank=True, help_text="Found at its start, and unlike the last known."
    )
    resumed_unattended = models.BooleanField(default=False, help_text="The station confirmed it, after a restart.")
    created_at = models.DateTimeField(auto_now_add=True)
    confirmed_at = models.DateTimeField(null=True, blank=True)
    interrupted_at = models.DateTimeField(null=True, blank=True, help_text="When a restart or power cut broke it off.")
    started_at = models.DateTimeField(null=True, blank=True, help_text="When a worker claimed it.")
    heartbeat_at = models.DateTimeField(null=True, blank=True)
    finished_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-id"]
        constraints = [
            models.UniqueConstraint(fields=[name], condition=models.Q(state__in=ON_CHANNEL), name=f"one_job_per_{name}")
            for name in ("channel", "battery", "meter")
        ]

    def __str__(self) -> str:
        return f"Job {self.pk}: {self.procedure} on {self.battery}"

    @property
    def resume_step(self) -> int:
        """The step, from 1, at which its next attempt begins."""
        return self.checkpoint.get("step", 0) + 1
