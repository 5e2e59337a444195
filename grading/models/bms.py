from django.db import models

from grading.bms.makes import installed_makes
from grading.bms.reading import Reading
from grading.models.base import Evidence


class BmsReading(Evidence):
    """What a pack's own BMS said. Its frames are kept, and no other device's, since those can hold a position."""

    pack = models.CharField(max_length=60, help_text="The make that it was decoded as.")
    name = models.CharField(max_length=255, help_text="The log, or the instrument that asked.")
    frames_sha256 = models.CharField(max_length=64)
    upload_sha256 = models.CharField(max_length=64, blank=True, help_text="Of the whole log. Empty if read live.")
    values = models.JSONField()

    class Meta(Evidence.Meta):
        verbose_name = "BMS reading"

    def __str__(self) -> str:
        return f"BMS reading of {self.battery}"

    @property
    def reading(self) -> Reading:
        return Reading.from_json(self.values)

    @property
    def make(self) -> str:
        return make.label if (make := installed_makes().get(self.pack)) else self.pack
