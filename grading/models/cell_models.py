"""Cell models fitted to a battery's measurements."""

from django.db import models

from grading.models.base import AppendOnly


class FittedModel(AppendOnly):
    """The model file lies in storage under its SHA-256."""

    battery = models.ForeignKey("grading.Battery", models.PROTECT, related_name="fitted_models")
    measurements = models.ManyToManyField("grading.Measurement", related_name="+")
    sha256 = models.CharField(max_length=64)
    method = models.CharField(max_length=60)
    capacity_ah = models.FloatField()
    rms_v = models.FloatField("residual (V RMS)")
    warnings = models.JSONField(default=list, blank=True)
    simulated = models.BooleanField(default=False)
    fitted_at = models.DateTimeField(auto_now_add=True)
    fitted_by = models.CharField(max_length=300)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"{self.method} model of {self.battery}"
