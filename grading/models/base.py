"""Abstract models: reference records known by a name, and records that do not change once written."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NoReturn

from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone

from estimation.errors import InputError
from grading.errors import Conflict


class Named(models.Model):
    """A reference record that is shown and listed by its unique name. Each kind declares that field itself."""

    name: "models.CharField[str, str]"

    class Meta:
        abstract = True
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name


class AppendOnly(models.Model):
    """A row that is never deleted, and of which only `mutable_fields` may be saved again."""

    mutable_fields: ClassVar[frozenset[str]] = frozenset()

    class Meta:
        abstract = True

    def save(self, *args: Any, **kwargs: Any) -> None:
        changed = kwargs.get("update_fields")
        if not self._state.adding and not (changed and set(changed) <= self.mutable_fields):
            raise Conflict(f"A stored {self._meta.verbose_name} cannot be changed.")
        super().save(*args, **kwargs)

    def delete(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise Conflict(f"A stored {self._meta.verbose_name} cannot be deleted.")


class Evidence(AppendOnly):
    """Something observed about a battery. A mistaken entry is voided with a reason and stays on record."""

    mutable_fields = frozenset({"voided_at", "voided_by", "void_reason"})

    battery = models.ForeignKey("grading.Battery", models.PROTECT, related_name="%(class)ss")
    taken_at = models.DateTimeField(default=timezone.now)
    recorded_at = models.DateTimeField(auto_now_add=True)
    recorded_by = models.CharField(max_length=300)
    simulated = models.BooleanField(default=False)
    voided_at = models.DateTimeField(null=True, blank=True)
    voided_by = models.CharField(max_length=300, blank=True)
    void_reason = models.TextField(blank=True)

    class Meta:
        abstract = True
        ordering = ["taken_at", "id"]


@contextmanager
def as_validation_error(field: str = "") -> Iterator[None]:
    """For validators and `clean` methods: raises an InputError as Django's ValidationError, on `field` if given."""
    try:
        yield
    except InputError as error:
        raise ValidationError({field: str(error)} if field else str(error)) from error


def stored_relations(record: models.Model) -> list[str]:
    """Its foreign keys that hold a stored record, which `full_clean` need not look up again."""
    given = (field for field in record._meta.concrete_fields if field.is_relation and field.is_cached(record))  # type: ignore[attr-defined]
    return [field.name for field in given if (other := getattr(record, field.name)) and not other._state.adding]
