"""Corrections to what drf-spectacular infers from a serializer."""

from typing import Any

from django_filters.utils import get_model_field
from drf_spectacular.openapi import AutoSchema
from rest_framework import serializers


def _may_be_blank(field: serializers.Field) -> bool:
    """DRF forgets `allow_blank` on a field that is read-only, such as the grade of an ungraded battery."""
    model = getattr(getattr(field.parent, "Meta", None), "model", None)
    column = model and field.read_only and get_model_field(model, str(field.source).replace(".", "__"))
    stored_blank = column and column.empty_strings_allowed and column.blank and not column.null
    return bool(stored_blank or getattr(field, "allow_blank", False))


class Inspector(AutoSchema):
    def _map_serializer_field(self, field: Any, direction: Any, bypass_extensions: bool = False) -> Any:
        schema = super()._map_serializer_field(field, direction, bypass_extensions)
        if isinstance(field, serializers.ChoiceField | serializers.CharField) and _may_be_blank(field):
            if "" not in schema.get("enum", [""]):
                schema["enum"].append("")
            # An empty string is no valid URI or e-mail address, so a client that checks formats would refuse it.
            if schema.get("format") in ("uri", "email"):
                del schema["format"]
        return schema
