"""Stations, instruments, channels and the site's own procedures. Only engineers change them."""

from typing import Any

from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.catalogue import AuditedResource
from grading.roles import Role
from instruments.models import Channel, Instrument, Station, StoredProcedure
from instruments.models.link_record import Connection
from instruments.services.channels import mark_unloaded, unlock_channel
from instruments.services.checks import request_connection_test
from instruments.services.dispatch import dispatch
from instruments.services.procedures import add_procedure


def instrument_field(**options: Any) -> serializers.PrimaryKeyRelatedField:
    number = serializers.IntegerField(min_value=1, max_value=2**62)
    return serializers.PrimaryKeyRelatedField(queryset=Instrument.objects.all(), pk_field=number, **options)


class StationSerializer(serializers.ModelSerializer):
    class Meta:
        model = Station
        fields = ["id", "name", "simulated", "real_time", "host", "resume_after_restart", "seen_at"]


class OfStationSerializer(serializers.ModelSerializer):
    station = serializers.SlugRelatedField("name", queryset=Station.objects.all())


class InstrumentSerializer(OfStationSerializer):
    overdue = serializers.BooleanField(read_only=True)
    listed_channels = serializers.ListField(child=serializers.CharField(), read_only=True)
    connection = serializers.ChoiceField(Connection.choices, read_only=True)

    class Meta:
        model = Instrument
        fields = [
            "id", "station", "name", "role", "driver", "resource", "model", "serial", "accuracy_percent",
            "calibration_due", "overdue", "allow_without_watchdog", "isolated", "fixture",
            "baud_rate", "framing", "flow_control",
            "visa_library", "connection", "identity", "answered_at", "tested_at", "test_detail",
            "range_a", "range_percent", "step_folder", "step_folder_on_cycler", "listed_channels",
        ]  # fmt: skip


class ChannelSerializer(OfStationSerializer):
    cycler = instrument_field()
    meter = instrument_field(required=False, allow_null=True)
    logger = instrument_field(required=False, allow_null=True)
    tap_inputs = serializers.ListField(child=serializers.IntegerField(min_value=1, max_value=9999), required=False)
    simulates = serializers.CharField(source="simulates.serial", read_only=True, allow_null=True)
    awaiting_unload = serializers.CharField(source="awaiting_unload.serial", read_only=True, allow_null=True)

    class Meta:
        model = Channel
        fields = [
            "id", "station", "name", "max_voltage_v", "max_current_a", "max_power_w", "enabled", "alarm", "cycler",
            "cycler_channel", "meter", "logger", "temperature_input", "tap_inputs", "simulates", "awaiting_unload",
        ]  # fmt: skip


class ProcedureSerializer(serializers.ModelSerializer):
    class Meta:
        model = StoredProcedure
        fields = ["id", "name", "version", "definition", "created_at"]


class InstrumentFilter(filters.FilterSet):
    due_before = filters.DateFilter("calibration_due", "lt")

    class Meta:
        model = Instrument
        fields = ["driver"]


class ChannelFilter(filters.FilterSet):
    locked = filters.BooleanFilter(method="by_alarm")
    awaiting_unload = filters.BooleanFilter("awaiting_unload", "isnull", exclude=True)

    def by_alarm(self, channels: Any, name: str, locked: bool) -> Any:
        return channels.exclude(alarm="") if locked else channels.filter(alarm="")


class _Equipment(AuditedResource):
    lookup_value_regex = Resource.lookup_value_regex
    write_role = Role.ENGINEER

    def perform_create(self, serializer: Any) -> None:
        super().perform_create(serializer)
        dispatch()


class StationResource(_Equipment):
    queryset = Station.objects.all()
    serializer_class = StationSerializer


class InstrumentResource(_Equipment):
    queryset = Instrument.objects.select_related("station")
    serializer_class = InstrumentSerializer
    filterset_class = InstrumentFilter

    @extend_schema(request=None, responses={202: InstrumentSerializer})
    @action(detail=True, methods=["post"], url_path="test-connection")
    def test_connection(self, request: Request, pk: str) -> Response:
        """Have its station identify and read it; nothing is switched. `connection` is `testing` until that is done."""
        request_connection_test(instrument=(instrument := self.get_object()), actor=self.actor)
        return Response(InstrumentSerializer(instrument).data, status=202)


class ChannelResource(_Equipment):
    queryset = Channel.objects.select_related("station", "simulates", "awaiting_unload")
    serializer_class = ChannelSerializer
    filterset_class = ChannelFilter

    @extend_schema(request=None)
    @action(detail=True, methods=["post"], write_role=Role.OPERATOR)
    def unload(self, request: Request, pk: str) -> Response:
        """Say that the battery of the channel's last job has been taken off."""
        mark_unloaded(channel=self.get_object(), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def unlock(self, request: Request, pk: str) -> Response:
        """Clear the channel's alarm, having seen that its output is off and that it is safe."""
        unlock_channel(channel=self.get_object(), actor=self.actor)
        return self.retrieve(request)


class ProcedureResource(mixins.ListModelMixin, Resource):
    queryset = StoredProcedure.objects.all()
    serializer_class = ProcedureSerializer
    write_role = Role.ENGINEER

    def create(self, request: Request) -> Response:
        """Add a procedure, or the next version of one."""
        procedure = add_procedure(**self.validated(ProcedureSerializer), actor=self.actor)
        return Response(ProcedureSerializer(procedure).data, status=201)


def register(router: SimpleRouter) -> None:
    router.register("stations", StationResource)
    router.register("instruments", InstrumentResource)
    router.register("channels", ChannelResource)
    router.register("procedures", ProcedureResource)
