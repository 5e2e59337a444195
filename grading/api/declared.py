"""What a route takes, read from the declarations that its schema is made of."""

from dataclasses import dataclass
from typing import Any

from drf_spectacular.openapi import AutoSchema
from drf_spectacular.plumbing import force_instance
from drf_spectacular.utils import OpenApiParameter
from rest_framework import serializers
from rest_framework.permissions import SAFE_METHODS

_ANY_TYPE = "*/*"


@dataclass(frozen=True)
class Declared:
    # By media type. Empty if the route takes no body.
    bodies: dict[str, serializers.Field]
    # Whether each parameter may be repeated.
    query: dict[str, bool]
    filtered: bool

    def body(self, content_type: str) -> serializers.Field | None:
        return self.bodies.get(content_type.partition(";")[0].strip()) or next(iter(self.bodies.values()), None)


_DECLARED_CACHE: dict[tuple[type, str, str], Declared] = {}


def takes_many(field: serializers.Field) -> bool:
    return isinstance(field, serializers.ListField | serializers.ManyRelatedField | serializers.MultipleChoiceField)


def _inspector(view: Any, method: str) -> AutoSchema:
    # A new one, since `view.schema` is shared between threads.
    inspector = getattr(getattr(view, view.action), "kwargs", {}).get("schema", AutoSchema)()
    inspector.view, inspector.method = view, method
    return inspector


def _bodies(inspector: AutoSchema) -> dict[str, serializers.Field]:
    body: Any = None if inspector.method in (*SAFE_METHODS, "DELETE") else inspector.get_request_serializer()
    if body is None:
        return {}
    by_type = body if isinstance(body, dict) and all("/" in key for key in body) else {_ANY_TYPE: body}
    return {media_type: _without_request(force_instance(one)) for media_type, one in by_type.items()}


def _without_request(body: Any) -> serializers.Field:
    """A copy that is safe to cache, as it holds no request. A body without a serializer may be any JSON."""
    if isinstance(body, serializers.Serializer):
        return type(body)()
    return body if isinstance(body, serializers.Field) else serializers.JSONField()


def _query(inspector: AutoSchema) -> dict[str, bool]:
    names: dict[str, bool] = {}
    for parameter in map(force_instance, inspector.get_override_parameters()):
        if isinstance(parameter, serializers.Serializer):
            names |= {name: takes_many(field) for name, field in parameter.fields.items()}
        elif parameter.location == OpenApiParameter.QUERY:
            names[parameter.name] = bool(parameter.many)
    if inspector._is_list_view() and (paginator := inspector._get_paginator()):
        names |= {paging["name"]: False for paging in paginator.get_schema_operation_parameters(inspector.view)}
    return names


def declared_by(view: Any) -> Declared:
    """For the action that the view is about to run."""
    method = "GET" if view.request.method == "HEAD" else view.request.method
    if (route := (type(view), view.action, method)) not in _DECLARED_CACHE:
        inspector = _inspector(view, method)
        # DRF's `get_object` looks in the filtered queryset, so filters also apply to `retrieve`.
        filtered = bool(view.filter_backends and (view.action == "retrieve" or inspector.get_filter_backends()))
        _DECLARED_CACHE[route] = Declared(_bodies(inspector), _query(inspector), filtered)
    return _DECLARED_CACHE[route]
