from django.contrib.auth.models import User
from django.db import models


class Operation(models.Model):
    """Long work done in the background, which a client or a page can follow."""

    class State(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    kind = models.CharField(max_length=60)
    arguments = models.JSONField(default=dict)
    requested_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    state = models.CharField(max_length=10, choices=State, default=State.QUEUED, db_index=True)
    done = models.PositiveIntegerField(default=0)
    total = models.PositiveIntegerField(default=0)
    result = models.JSONField(default=dict, blank=True)
    error = models.TextField(blank=True)
    attempts = models.PositiveSmallIntegerField(default=0)
    created_at = models.DateTimeField(auto_now_add=True)
    heartbeat_at = models.DateTimeField(null=True, blank=True)
    finished_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"{self.kind} {self.pk}"


class BatchItem(models.Model):
    """One battery's turn in an operation on many."""

    operation = models.ForeignKey(Operation, models.CASCADE, related_name="items")
    battery = models.ForeignKey("grading.Battery", models.PROTECT, related_name="+")
    claimed_at = models.DateTimeField(null=True)
    done = models.BooleanField(default=False)
    refusal = models.TextField(blank=True)

    class Meta:
        indexes = [models.Index(fields=["operation", "done", "id"])]

    def __str__(self) -> str:
        return f"{self.battery} in {self.operation}"
