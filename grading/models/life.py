"""Capacity by cycle: a battery's own, and that of a cohort of its type."""

from django.db import models

from grading.models.base import AppendOnly, Evidence
from grading.models.batteries import BatteryType


class CapacityHistory(Evidence):
    """Capacities of one battery. Where two histories give the same cycle, the later one counts."""

    name = models.CharField(max_length=255)
    original_sha256 = models.CharField(max_length=64)
    samples_sha256 = models.CharField(max_length=64)
    rows = models.PositiveIntegerField()

    class Meta(Evidence.Meta):
        verbose_name_plural = "capacity histories"

    def __str__(self) -> str:
        return self.name


class FadeCohort(AppendOnly):
    """Cells of one type that were cycled towards their end of life. The newest that is not withdrawn is in force."""

    mutable_fields = frozenset({"withdrawn_at"})

    type = models.ForeignKey(BatteryType, models.PROTECT, related_name="fade_cohorts")
    name = models.CharField(max_length=255)
    duty = models.CharField(
        max_length=200, blank=True, help_text="How they were cycled, such as: 1C, 100 % deep, 25 °C."
    )
    cells = models.PositiveIntegerField()
    original_sha256 = models.CharField(max_length=64)
    samples_sha256 = models.CharField(max_length=64)
    recorded_at = models.DateTimeField(auto_now_add=True)
    recorded_by = models.CharField(max_length=300)
    withdrawn_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.name
