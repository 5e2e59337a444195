from django.db import models

from grading.models.base import Evidence


class UsageLog(Evidence):
    """A log of the battery's first life. The original may hold positions; the samples never do."""

    name = models.CharField(max_length=255)
    original_sha256 = models.CharField(max_length=64)
    samples_sha256 = models.CharField(max_length=64)
    warnings = models.JSONField(default=list, blank=True)
    format = models.CharField(max_length=60, blank=True)
    route = models.CharField(max_length=100, blank=True, help_text="A label: logs that share one are summed together.")
    column_map = models.TextField(blank=True)

    def __str__(self) -> str:
        return self.name
