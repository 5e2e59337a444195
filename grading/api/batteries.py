"""Batteries, addressed by their own serials."""

import django_filters
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BATTERY_PREFIX, BatteryResource, Resource
from grading.models import Battery, BatteryType, Event, Lot
from grading.services import audit, batteries, stock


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


class BatteryFilter(django_filters.FilterSet):
    type = django_filters.CharFilter("type__name")
    lot = django_filters.CharFilter("lot__code")
    parent = django_filters.CharFilter("parent__serial")
    serial_prefix = django_filters.CharFilter("serial", "startswith")
    min_soh_percent = django_filters.NumberFilter("soh_percent", "gte")
    max_soh_percent = django_filters.NumberFilter("soh_percent", "lte")
    registered_after = django_filters.IsoDateTimeFilter("registered_at", "gte")
    for_sale = django_filters.BooleanFilter(method="_for_sale", help_text="Whether it may be sold today.")

    class Meta:
        model = Battery
        fields = ["status", "grade", "location"]

    def _for_sale(self, batteries: QuerySet[Battery], name: str, wanted: bool) -> QuerySet[Battery]:
        return stock.for_sale(batteries) if wanted else batteries.exclude(pk__in=stock.for_sale().values("pk"))


class StatusSerializer(serializers.Serializer):
    status = serializers.ChoiceField([choice for choice in Battery.Status.choices if choice[0] != "reserved"])
    reason = serializers.CharField(required=False, allow_blank=True)


class DetailsSerializer(serializers.ModelSerializer):
    class Meta:
        model = Battery
        fields = ["origin", "position", "location"]


class MoveSerializer(serializers.Serializer):
    location = serializers.CharField(max_length=200)


class DisassemblySerializer(serializers.Serializer):
    type = serializers.SlugRelatedField("name", queryset=BatteryType.objects.all())
    serials = serializers.ListField(child=serializers.CharField(), max_length=1000)


class EventSerializer(serializers.ModelSerializer):
    class Meta:
        model = Event
        fields = ["id", "kind", "at", "actor", "summary", "data"]


class BatteriesResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = Battery.objects.select_related("type", "lot", "parent", "assessment").defer(
        "assessment__inputs", "assessment__result"
    )
    serializer_class = BatterySerializer
    filterset_class = BatteryFilter
    lookup_field = "serial"
    lookup_value_regex = "[^/]+"

    def create(self, request: Request) -> Response:
        battery = batteries.register_battery(**self.validated(BatterySerializer), actor=self.actor)
        return Response(BatterySerializer(battery).data, status=201)

    @extend_schema(request=DetailsSerializer)
    def partial_update(self, request: Request, serial: str) -> Response:
        """Correct the details that no grade rests on."""
        battery = self.battery()
        for name, value in self.validated(DetailsSerializer, partial=True).items():
            setattr(battery, name, value)
        audit.save_record(battery, actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=StatusSerializer)
    @action(detail=True, methods=["post"])
    def status(self, request: Request, serial: str) -> Response:
        batteries.set_status(battery=self.battery(), **self.validated(StatusSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=MoveSerializer)
    @action(detail=True, methods=["post"])
    def move(self, request: Request, serial: str) -> Response:
        batteries.move_battery(battery=self.battery(), **self.validated(MoveSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=DisassemblySerializer)
    @action(detail=True, methods=["post"])
    def disassemble(self, request: Request, serial: str) -> Response:
        """Register its parts as children."""
        batteries.disassemble(battery=self.battery(), **self.validated(DisassemblySerializer), actor=self.actor)
        return self.retrieve(request)


class TimelineResource(BatteryResource):
    """Every change of state of one battery."""

    queryset = Event.objects.all()
    serializer_class = EventSerializer
    filterset_fields = ["kind"]


def register(router: SimpleRouter) -> None:
    router.register("batteries", BatteriesResource)
    router.register(f"{BATTERY_PREFIX}/events", TimelineResource)
