from django.db import models

from grading.models.base import Evidence


class UsageLog(Evidence):
    """A log of the battery's first life."""

    name = models.CharField(max_length=255)
    original_sha256 = models.CharField(max_length=64)
    samples_sha256 = models.CharField(max_length=64)
    warnings = models.JSONField(default=list, blank=True)

    def __str__(self) -> str:
        return self.name
