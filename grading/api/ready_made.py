"""The ready-made battery types, and adding one to the site."""

from typing import Any

from django.http import Http404
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.catalogue import BatteryTypeSerializer
from grading.models.batteries import Level
from grading.ready_made.types import READY_MADE, ReadyMade
from grading.roles import Role
from grading.services.battery_types import add_ready_made

_KEY = OpenApiParameter("key", str, OpenApiParameter.PATH)


class FigureSerializer(serializers.Serializer):
    value = serializers.JSONField(help_text="A number or a text, as in the battery type's field of that name.")
    source_title = serializers.CharField(source="source.title")
    source_url = serializers.CharField(source="source.url")
    derivation = serializers.CharField(allow_blank=True, help_text="How it follows from the source.")


class ReadyMadeSerializer(serializers.Serializer):
    key = serializers.CharField()
    name = serializers.CharField()
    manufacturer = serializers.CharField()
    level = serializers.ChoiceField(Level.choices)
    figures = serializers.DictField(child=FigureSerializer())


class OwnFiguresSerializer(BatteryTypeSerializer):
    """Figures that fill in or replace those of the ready-made type."""

    def get_extra_kwargs(self) -> dict[str, Any]:
        return {name: {"required": False} for name in ("name", "chemistry", "rated_capacity_ah")}


def _found(key: str) -> ReadyMade:
    if key not in READY_MADE:
        raise Http404(f"There is no ready-made type {key}.")
    return READY_MADE[key]


class ReadyMadeResource(Resource):
    """Battery types with figures from published sources."""

    serializer_class = ReadyMadeSerializer
    pagination_class = None
    filter_backends = []
    lookup_field = "key"
    lookup_value_regex = "[^/]+"
    write_role = Role.ENGINEER

    def list(self, request: Request) -> Response:
        return Response(ReadyMadeSerializer(READY_MADE.values(), many=True).data)

    @extend_schema(parameters=[_KEY])
    def retrieve(self, request: Request, key: str) -> Response:
        return Response(ReadyMadeSerializer(_found(key)).data)

    @extend_schema(parameters=[_KEY], request=OwnFiguresSerializer, responses={201: BatteryTypeSerializer})
    @action(detail=True, methods=["post"])
    def add(self, request: Request, key: str) -> Response:
        """Make a battery type of it, whose limits an engineer must then confirm."""
        # Partial, or DRF would read a tick box that a form leaves out as false.
        facts = self.validated(OwnFiguresSerializer, partial=True)
        kind = add_ready_made(ready_made=_found(key), actor=self.actor, **facts)
        return Response(BatteryTypeSerializer(kind).data, status=201)


def register(router: SimpleRouter) -> None:
    router.register("ready-made-types", ReadyMadeResource, basename="batterytype-ready-made")
