"""The places on site where batteries are kept."""

from django.db import models

from grading.models.base import Named

# Letters and digits alone, which a scanner types alike under every keyboard layout.
CODE_PREFIX = "CGLOC"


class Location(Named):
    """A hall, rack, shelf, pallet or box. A battery's `location` holds the name of one."""

    name = models.CharField(max_length=200, unique=True, help_text="Unique on the whole site, such as Rack A shelf 3.")
    parent = models.ForeignKey(
        "self", models.PROTECT, null=True, blank=True, related_name="children", verbose_name="inside"
    )
    note = models.CharField(max_length=200, blank=True, help_text="Printed on its label.")

    @property
    def code(self) -> str:
        """What its label's QR code holds. It outlives a change of name."""
        return f"{CODE_PREFIX}{self.pk:06d}"
