from django.db import models

from grading.models.base import AppendOnly


class Event(AppendOnly):
    """One change of state: the audit trail, a battery's timeline and the source of the event feed."""

    kind = models.CharField(max_length=60, db_index=True, help_text="Such as battery.registered.")
    at = models.DateTimeField(auto_now_add=True)
    actor = models.CharField(max_length=300)
    battery = models.ForeignKey("grading.Battery", models.PROTECT, null=True, blank=True, related_name="events")
    summary = models.TextField()
    data = models.JSONField(default=dict, blank=True)
    # Ids are drawn before commit and can appear out of order, so the feed numbers events after they are visible.
    sequence = models.BigIntegerField(null=True, blank=True, unique=True, editable=False)

    class Meta:
        ordering = ["-id"]
        indexes = [models.Index(fields=["id"], condition=models.Q(sequence=None), name="event_unsequenced")]

    def __str__(self) -> str:
        return self.summary
