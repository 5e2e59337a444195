"""Bringing files in: previews, saved column maps and intake sheets."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.catalogue import AuditedResource
from grading.api.idempotency import repeatable
from grading.api.operations import OperationSerializer
from grading.models import BatteryType
from grading.models.maps import SavedMap
from grading.roles import Role, require
from grading.services.intake import import_sheet
from grading.services.measurements import preview_upload


def _texts() -> serializers.ListField:
    return serializers.ListField(child=serializers.CharField(allow_blank=True))


class SavedMapSerializer(serializers.ModelSerializer):
    class Meta:
        model = SavedMap
        exclude = ["id"]


class PreviewRequestSerializer(serializers.Serializer):
    file = serializers.FileField(allow_empty_file=True)
    column_map = serializers.CharField(default="", allow_blank=True, help_text="A map, or the name of a saved one.")
    type = serializers.SlugRelatedField("name", queryset=BatteryType.objects.all(), required=False)


class FileSummarySerializer(serializers.Serializer):
    format = serializers.CharField()
    rows = serializers.IntegerField()
    started_at = serializers.CharField(allow_null=True, help_text="When the test began, if the file says (ISO 8601).")
    duration_s = serializers.FloatField()
    voltage_min_v = serializers.FloatField()
    voltage_max_v = serializers.FloatField()
    current_max_a = serializers.FloatField()
    discharged_ah = serializers.FloatField()
    charged_ah = serializers.FloatField()
    charge_source = serializers.CharField()
    columns = serializers.DictField(child=serializers.CharField(), help_text="The column taken for each quantity.")
    cell_taps = serializers.IntegerField(help_text="How many columns were read as cell voltages.")
    ignored_columns = _texts()
    warnings = _texts()
    holds = _texts()


class PreviewSerializer(serializers.Serializer):
    name = serializers.CharField()
    summary = FileSummarySerializer(allow_null=True)
    error = serializers.CharField(allow_null=True)
    labels = _texts()
    first_rows = serializers.ListField(child=_texts())
    suggested_map = serializers.CharField(allow_blank=True)


class IntakeRequestSerializer(serializers.Serializer):
    file = serializers.FileField(allow_empty_file=True)
    lot = serializers.CharField(default="", allow_blank=True, help_text="For rows that name none. Created if new.")
    type = serializers.CharField(default="", allow_blank=True, help_text="For rows that name none.")
    supplier = serializers.CharField(default="", allow_blank=True, max_length=200, help_text="Of the sheet's lots.")
    dry_run = serializers.BooleanField(default=False)


class BadRowSerializer(serializers.Serializer):
    row = serializers.IntegerField()
    serial = serializers.CharField(allow_blank=True)
    problems = _texts()


class QuarantinedSerializer(serializers.Serializer):
    serial = serializers.CharField()
    reason = serializers.CharField()


class IntakeReportSerializer(serializers.Serializer):
    dry_run = serializers.BooleanField()
    rows = serializers.IntegerField()
    batteries = serializers.IntegerField()
    already_registered = serializers.IntegerField()
    checks = serializers.IntegerField()
    readings = serializers.IntegerField()
    lots = _texts()
    new_lots = _texts()
    moved = serializers.IntegerField(help_text="Registered batteries that the sheet puts in another location.")
    new_locations = _texts()
    quarantined = QuarantinedSerializer(many=True)
    bad_rows = BadRowSerializer(many=True)
    warnings = _texts()
    operation = OperationSerializer(allow_null=True)


class SavedMapResource(AuditedResource):
    """Column maps for reuse: give the name as `column_map` on an upload. Changing one takes an engineer."""

    queryset = SavedMap.objects.all()
    serializer_class = SavedMapSerializer
    lookup_field = "name"

    def perform_update(self, serializer: Any) -> None:
        require(self.actor, Role.ENGINEER)
        super().perform_update(serializer)


class PreviewResource(Resource):
    @extend_schema(request={MultiPartParser.media_type: PreviewRequestSerializer}, responses={200: PreviewSerializer})
    @repeatable
    def create(self, request: Request) -> Response:
        """What a cycler export holds, or why it cannot be read and what its columns are. Nothing is stored."""
        return Response(preview_upload(**self.validated_upload(PreviewRequestSerializer), actor=self.actor))


class IntakeResource(Resource):
    @extend_schema(
        request={MultiPartParser.media_type: IntakeRequestSerializer},
        responses={200: IntakeReportSerializer, 201: IntakeReportSerializer},
    )
    @repeatable
    def create(self, request: Request) -> Response:
        """Register a lot from a CSV or xlsx sheet, all or nothing. 200 answers a dry run or a sheet already known."""
        report = import_sheet(**self.validated_upload(IntakeRequestSerializer), actor=self.actor)
        added = not report.dry_run and (report.batteries or report.checks or report.readings or report.moved)
        return Response(IntakeReportSerializer(report).data, status=201 if added else 200)


def register(router: SimpleRouter) -> None:
    router.register("column-maps", SavedMapResource)
    router.register("previews", PreviewResource, basename="preview")
    router.register("intake-sheets", IntakeResource, basename="intake-sheet")
