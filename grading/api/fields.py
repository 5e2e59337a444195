"""Serializer fields that several resources share."""

from collections.abc import Callable, Iterator
from typing import Any

from rest_framework import serializers


class BoundedListField(serializers.ListField):
    """Counts its items first. DRF's own list validates every item before it compares their number with the limit."""

    def __init__(self, *, max_length: int, **options: Any) -> None:
        super().__init__(max_length=max_length, **options)

    def run_child_validation(self, data: list[Any]) -> list[Any]:
        if len(data) > (self.max_length or 0):
            self.fail("max_length", max_length=self.max_length)
        return super().run_child_validation(data)


class PreparedSlugField(serializers.SlugRelatedField):
    """Finds its record with `find`, a query from `grading.prepared`. If that finds none, DRF's lookup runs."""

    def __init__(self, slug_field: str, *, find: Callable[[str], Iterator[Any]], **options: Any) -> None:
        super().__init__(slug_field, **options)
        self._find = find

    def to_internal_value(self, data: Any) -> Any:
        found = next(self._find(data), None) if isinstance(data, str) and data.isprintable() else None
        return found or super().to_internal_value(data)
