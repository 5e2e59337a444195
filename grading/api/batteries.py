"""Batteries, addressed by their own serials."""

from typing import Any, cast

from django.db import transaction
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BATTERY_PREFIX, BatteryActions, BatteryResource, Resource
from grading.api.fields import BoundedListField
from grading.api.filters import ListFilters
from grading.api.paging import NewestFirstPagination
from grading.filters import BatteryFilter, EventFilter
from grading.models import Battery, BatteryType, Event, Lot
from grading.services import audit, batteries
from grading.services.places import places_in


class BatterySerializer(serializers.ModelSerializer):
    type = serializers.SlugRelatedField("name", queryset=BatteryType.objects.all())
    lot = serializers.SlugRelatedField("code", queryset=Lot.objects.all(), required=False, allow_null=True)
    parent = serializers.SlugRelatedField("serial", queryset=Battery.objects.all(), required=False, allow_null=True)  # type: ignore[assignment]
    level = serializers.CharField(read_only=True)
    provisional = serializers.BooleanField(source="assessment.provisional", read_only=True, allow_null=True)

    class Meta:
        model = Battery
        exclude = ["id", "assessment"]
        read_only_fields = ["status"]
        # The service answers a known serial with 409.
        extra_kwargs: dict[str, dict[str, list[object]]] = {"serial": {"validators": []}}


class StatusSerializer(serializers.Serializer):
    status = serializers.ChoiceField([choice for choice in Battery.Status.choices if choice[0] != "reserved"])
    reason = serializers.CharField(required=False, allow_blank=True)


class WarnedBatterySerializer(BatterySerializer):
    warnings = serializers.ListField(child=serializers.CharField())


class DetailsSerializer(serializers.ModelSerializer):
    class Meta:
        model = Battery
        fields = ["origin", "position", "location"]


class MoveSerializer(serializers.Serializer):
    location = serializers.CharField(max_length=200)


class DisassemblySerializer(serializers.Serializer):
    type = serializers.SlugRelatedField("name", queryset=BatteryType.objects.all())
    serials = BoundedListField(child=serializers.CharField(), max_length=1000)


class EventSerializer(serializers.ModelSerializer):
    class Meta:
        model = Event
        fields = ["id", "kind", "at", "actor", "summary", "data"]


class TrailEventSerializer(EventSerializer):
    battery = serializers.CharField(source="battery.serial", read_only=True, allow_null=True)

    class Meta(EventSerializer.Meta):
        fields = [*EventSerializer.Meta.fields, "battery"]


class PlaceSerializer(serializers.Serializer):
    serial = serializers.CharField(source="part.serial")
    position = serializers.IntegerField(allow_null=True, help_text="Its place in this battery, from 1.")
    group = serializers.IntegerField(allow_null=True, help_text="Its parallel group, in a pack built here.")
    grade = serializers.CharField(source="part.grade", allow_blank=True)
    status = serializers.CharField(source="part.status")


class PartsSerializer(serializers.Serializer):
    parts = PlaceSerializer(many=True)


class BatteriesResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, BatteryActions):
    queryset = Battery.objects.select_related("type", "lot", "parent", "assessment").defer(
        "assessment__inputs", "assessment__result"
    )
    serializer_class = BatterySerializer
    filterset_class = BatteryFilter

    def filter_queryset(self, queryset: QuerySet[Any]) -> QuerySet[Any]:
        if self.action != "list" or not self.request.query_params.get("search"):
            return super().filter_queryset(queryset)
        # A search for part of a serial is quicker if it is told which page is wanted.
        filters = ListFilters().get_filterset(self.request, queryset, self)
        if not filters.is_valid():
            return super().filter_queryset(queryset)
        paging = cast(NewestFirstPagination, self.paginator)
        cursor = paging.decode_cursor(self.request)
        position = str(cursor.position) if cursor else ""
        if cursor is None or (not cursor.reverse and not cursor.offset and position.isdecimal() and len(position) < 18):
            filters.newest, filters.below = paging.max_page_size + 1, int(position) if cursor else None
        return filters.qs

    def create(self, request: Request) -> Response:
        battery = batteries.register_battery(**self.validated(BatterySerializer), actor=self.actor)
        return Response(BatterySerializer(battery).data, status=201)

    @extend_schema(request=DetailsSerializer)
    @transaction.atomic
    def partial_update(self, request: Request, serial: str) -> Response:
        """Correct the details that no grade rests on."""
        battery, details = self.battery(), dict(self.validated(DetailsSerializer, partial=True))
        if "location" in details:
            batteries.move_battery(battery=battery, location=details.pop("location"), actor=self.actor)
        for name, value in details.items():
            setattr(battery, name, value)
        audit.save_record(battery, actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=StatusSerializer, responses=WarnedBatterySerializer)
    @action(detail=True, methods=["post"])
    def status(self, request: Request, serial: str) -> Response:
        """A change that a shipment would refuse is made all the same, and answered with warnings."""
        change = self.validated(StatusSerializer)
        warnings = batteries.set_status_by_hand(battery=self.battery(), **change, actor=self.actor)
        return Response({**self.retrieve(request).data, "warnings": warnings})

    @extend_schema(request=MoveSerializer)
    @action(detail=True, methods=["post"])
    def move(self, request: Request, serial: str) -> Response:
        """With its parts. The location is a name or a label's code; an unknown name is created."""
        batteries.move_battery(battery=self.battery(), **self.validated(MoveSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=DisassemblySerializer)
    @action(detail=True, methods=["post"])
    def disassemble(self, request: Request, serial: str) -> Response:
        """Register its parts as children."""
        batteries.disassemble(battery=self.battery(), **self.validated(DisassemblySerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(responses=PartsSerializer)
    @action(detail=True)
    def parts(self, request: Request, serial: str) -> Response:
        """Its parts and their places in it. A part's own `parent` and `position` say where it came from."""
        return Response(PartsSerializer({"parts": places_in(self.battery())}).data)


class AuditTrailResource(mixins.ListModelMixin, Resource):
    """The whole audit trail, newest first. To follow it without missing an event, read `events/`."""

    queryset = Event.objects.select_related("battery")
    serializer_class = TrailEventSerializer
    filterset_class = EventFilter


class TimelineResource(BatteryResource):
    """Every change of state of one battery."""

    queryset = Event.objects.all()
    serializer_class = EventSerializer
    filterset_class = EventFilter


def register(router: SimpleRouter) -> None:
    router.register("batteries", BatteriesResource)
    router.register("audit-events", AuditTrailResource, basename="audit-event")
    router.register(f"{BATTERY_PREFIX}/events", TimelineResource)
