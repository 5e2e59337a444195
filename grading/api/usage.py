"""Vehicle logs of a battery, and the history drawn from them."""

from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from estimation.history.comparison import compare_soh
from estimation.plain import plain
from grading.api.base import BATTERY_PREFIX, BatteryActions
from grading.api.evidence import EvidenceResource
from grading.api.idempotency import repeatable
from grading.api.schema import a_file
from grading.downloads import file_response
from grading.evidence.bms import BmsReadings
from grading.models.usage import UsageLog
from grading.roles import Role
from grading.services.usage import add_usage_log, original_of, usage_inputs
from grading.services.usage_history import usage_result, usage_trips


class UsageLogSerializer(serializers.ModelSerializer):
    class Meta:
        model = UsageLog
        exclude = ["battery"]


class UsageUploadSerializer(serializers.Serializer):
    file = serializers.FileField(allow_empty_file=True)
    column_map = serializers.CharField(default="", allow_blank=True)
    route = serializers.CharField(default="", allow_blank=True, max_length=100)


class UsageSerializer(serializers.Serializer):
    stress = serializers.CharField(help_text="unknown, gentle, moderate, harsh or severe")
    usage = serializers.DictField(allow_null=True, help_text="Null if neither it nor a parent has a log.")
    soh_comparison = serializers.DictField()
    bms = serializers.DictField(allow_null=True, help_text="Its pack's BMS's claims: SOH and lifetime charge.")


class TripQuerySerializer(serializers.Serializer):
    route = serializers.CharField(required=False, allow_blank=True)
    offset = serializers.IntegerField(default=0, min_value=0)
    page_size = serializers.IntegerField(default=100, min_value=1, max_value=1000)


class TripsSerializer(serializers.Serializer):
    count = serializers.IntegerField()
    results = serializers.ListField(child=serializers.DictField())


class UsageLogResource(EvidenceResource):
    queryset = UsageLog.objects.all()
    serializer_class = UsageLogSerializer
    filterset_fields = ["route"]

    @extend_schema(request={"multipart/form-data": UsageUploadSerializer})
    @repeatable
    def create(self, request: Request, serial: str) -> Response:
        upload = self.validated_upload(UsageUploadSerializer)
        log = add_usage_log(battery=self.battery(), **upload, actor=self.actor)
        return Response(UsageLogSerializer(log).data, status=201)

    @extend_schema(responses=a_file("application/octet-stream"))
    @action(detail=True, read_role=Role.ADMINISTRATOR)
    def original(self, request: Request, serial: str, pk: str) -> HttpResponse:
        """The uploaded file. It may hold positions, so it takes an administrator and the download is recorded."""
        log = self.get_object()
        response = file_response(original_of(log=log, actor=self.actor), log.name, "application/octet-stream")
        response["Cache-Control"] = "no-store"
        return response


class UsageResource(BatteryActions):
    @extend_schema(responses=UsageSerializer)
    @action(detail=True)
    def usage(self, request: Request, serial: str) -> Response:
        """Its history over its life and per route, with the BMS's, the log's and the bench's SOH side by side."""
        battery = self.battery()
        usage = usage_result(usage_inputs(battery))
        bench = battery.assessment.result if battery.assessment and battery.assessment.result.get("discharges") else {}
        comparison = compare_soh(usage, bench.get("soh_percent"), bench.get("soh_uncertainty_percent"))
        bms = plain(BmsReadings.gather(battery).claims())
        return Response(
            {
                "stress": usage["stress"] if usage else "unknown",
                "usage": usage,
                "soh_comparison": comparison,
                "bms": bms,
            }
        )

    @extend_schema(parameters=[TripQuerySerializer], responses=TripsSerializer)
    @action(detail=True, url_path="usage/trips")
    def trips(self, request: Request, serial: str) -> Response:
        """The trips in its logs, a page at a time."""
        query = self.validated_query(TripQuerySerializer)
        route, offset, size = query.get("route"), query["offset"], query["page_size"]
        trips = [trip for trip in usage_trips(usage_inputs(self.battery())) if route in (None, trip["route"])]
        return Response({"count": len(trips), "results": trips[offset:][:size]})


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/usage-logs", UsageLogResource)
    router.register("batteries", UsageResource, basename="battery-usage")
