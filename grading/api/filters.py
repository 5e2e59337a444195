"""The filters of a list: those that its resource declares, and those that follow from what its records show."""

from collections.abc import Iterator
from copy import copy
from datetime import UTC, datetime
from typing import Any

from django.apps import apps
from django.core.exceptions import FieldDoesNotExist
from django.db import models
from django_filters import rest_framework as filters
from django_filters.utils import get_field_parts, get_model_field
from rest_framework import serializers

from grading.models import Battery, Location
from grading.services.locations import find_location

# The fields by which people know a record.
_NAME_FIELDS = ("serial", "code", "name", "number")
_EXACT_MATCH_FIELDS = ("version", "procedure", "end_code", "reason_code", "reference", "actor")
_RANGE_FIELDS = ("soh_percent", "capacity_ah", "value")
_THROUGH_BATTERY = {"battery": "battery__serial", "lot": "battery__lot__code", "type": "battery__type__name"}

_EARLIEST, _LATEST = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)

_FILTERSET_CACHE: dict[tuple[type, type], type[filters.FilterSet]] = {}


def _model_field(model: type[models.Model], path: str) -> Any:
    """None unless the path leads to a column, and to one value for each record."""
    try:
        parts = get_field_parts(model, path)
    except (FieldDoesNotExist, RuntimeError, AttributeError):
        return None
    if not parts or len(parts) != path.count("__") + 1 or any(part.many_to_many or part.one_to_many for part in parts):
        return None
    return parts[-1] if parts[-1].concrete else None


def _name_of(model: type[models.Model]) -> models.Field | None:
    return next((one for one in model._meta.concrete_fields if one.name in _NAME_FIELDS and one.unique), None)


def naming_field(model: type[models.Model], found: filters.Filter) -> models.Field | None:
    """The unique field of another record that this filter's value is, such as a lot's code."""
    if found.lookup_expr != "exact" or not isinstance(found, filters.CharFilter):
        return None
    if found.method:  # Then only its name tells what it looks for.
        return next((_name_of(one) for one in apps.get_models() if one._meta.model_name == found.field_name), None)
    field = get_model_field(model, found.field_name) if "__" in found.field_name else None
    return field if getattr(field, "unique", False) else None


def names_a_record(field: models.Field, value: str) -> bool:
    if field.model is Location:  # Also known by its label's code.
        return find_location(value) is not None
    return field.model._default_manager.filter(**{field.name: value}).exists()


def _filters_for(model: type[models.Model], name: str, shown: serializers.Field) -> dict[str, filters.Filter]:
    path = str(shown.source).replace(".", "__")
    if isinstance(shown, serializers.SlugRelatedField):
        path += f"__{shown.slug_field}"
    field = _model_field(model, path)
    if isinstance(field, models.DateField) and name.rpartition("_")[2] in ("at", "on"):
        has_time = isinstance(field, models.DateTimeField)
        kind = filters.IsoDateTimeFilter if has_time else filters.DateFilter
        stem = name.removesuffix("_at").removesuffix("_on")
        # Such as `voided_at`, which is null until it has happened.
        happened = {stem: filters.BooleanFilter(path, "isnull", exclude=True)} if has_time and field.null else {}
        return {f"{stem}_after": kind(path, "gte"), f"{stem}_before": kind(path, "lt"), **happened}
    if isinstance(field, models.FloatField) and name in _RANGE_FIELDS:
        return {f"min_{name}": filters.NumberFilter(path, "gte"), f"max_{name}": filters.NumberFilter(path, "lte")}
    if isinstance(field, models.ForeignKey) and not isinstance(shown, serializers.PrimaryKeyRelatedField):
        # Shown as text, which is the related record's name.
        known_by = _name_of(field.related_model)
        return {name: filters.CharFilter(f"{path}__{known_by.name}")} if known_by else {}
    is_name = field and (field.name in _NAME_FIELDS or name in _EXACT_MATCH_FIELDS or name.endswith("_by"))
    if is_name or isinstance(field, models.BooleanField | models.ForeignKey) or (field and field.choices):
        return {name: filters.FilterSet.filter_for_field(field, path)}
    return {}


def _implied(view: Any, model: type[models.Model], own: dict[str, Any]) -> Iterator[dict[str, filters.Filter]]:
    """Aliases of the declared filters, then filters for the serializer's fields. The first with a name wins."""
    for name, found in own.items():
        if "__" in name and naming_field(model, found):
            yield {name.split("__")[-2]: found}
        elif "__" in name and found.lookup_expr == "exact":
            yield {name.replace("__", "_"): found}
    for name, shown in view.get_serializer_class()().fields.items():
        if not shown.write_only:
            yield _filters_for(model, name, shown)
    battery = _model_field(model, "battery")
    if battery and battery.related_model is Battery and not getattr(view, "of_one_battery", False):
        yield {name: filters.CharFilter(path) for name, path in _THROUGH_BATTERY.items()}


class ListFilters(filters.DjangoFilterBackend):
    def get_filterset(self, request: Any, queryset: Any, view: Any) -> Any:
        filterset = super().get_filterset(request, queryset, view)
        if filterset is not None and filterset.is_valid():
            for name, value in filterset.form.cleaned_data.items():
                if isinstance(value, datetime) and not _EARLIEST <= value <= _LATEST:
                    raise serializers.ValidationError({name: ["In UTC this time is outside the years 1 to 9999."]})
        return filterset

    def get_filterset_class(self, view: Any, queryset: Any = None) -> Any:
        if queryset is None or not hasattr(view, "list"):
            return super().get_filterset_class(view, queryset)
        if (key := (type(view), queryset.model)) not in _FILTERSET_CACHE:
            declared = super().get_filterset_class(view, queryset) or self.filterset_base
            all_filters = dict(declared.base_filters)
            for implied in _implied(view, queryset.model, declared.base_filters):
                all_filters |= {name: copy(found) for name, found in implied.items() if name not in all_filters}
            filterset_class: Any = type(declared.__name__, (declared,), {})
            filterset_class.base_filters = all_filters
            _FILTERSET_CACHE[key] = filterset_class
        return _FILTERSET_CACHE[key]
