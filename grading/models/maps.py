from django.core.validators import RegexValidator
from django.db import models

from grading.models.base import Named, as_validation_error
from grading.models.batteries import validate_code
from grading.readers.maps import EXAMPLE, parse_map


def validate_map(column_map: str) -> None:
    with as_validation_error():
        parse_map(column_map)


class SavedMap(Named):
    """A column map under a name. A measurement keeps the map's text, so changing one rewrites no history."""

    name = models.CharField(
        max_length=100,
        unique=True,
        validators=[validate_code, RegexValidator(r"\A[^=]*\Z", "A name cannot contain '=', which marks a map.")],
    )
    column_map = models.CharField(max_length=4000, validators=[validate_map], help_text=f"Such as {EXAMPLE}")
    note = models.TextField(blank=True)

    class Meta(Named.Meta):
        verbose_name = "column map"
