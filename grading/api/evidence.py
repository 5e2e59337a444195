"""Safety checks, readings and measurements of a battery."""

from django.http import HttpResponse
from django.utils.http import content_disposition_header
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading import storage
from grading.api.base import BATTERY_PREFIX, BatteryResource
from grading.models import Measurement, Reading, SafetyCheck
from grading.models.evidence import Source
from grading.readers.bdf import write_bdf
from grading.services import evidence
from grading.services.measurements import upload_measurements

_PROVENANCE = ["id", "recorded_at", "recorded_by", "simulated", "voided_at", "voided_by", "void_reason"]
_ENTERED_SOURCES = [Source.SITE.value, Source.CUSTOMER.value]


class CheckSerializer(serializers.ModelSerializer):
    class Meta:
        model = SafetyCheck
        fields = ["kind", "passed", "value", "note", *_PROVENANCE]
        read_only_fields = _PROVENANCE


class ReadingSerializer(serializers.ModelSerializer):
    class Meta:
        model = Reading
        exclude = ["battery"]
        read_only_fields = [*_PROVENANCE, "instruments", "source", "run"]


class MeasurementSerializer(serializers.ModelSerializer):
    class Meta:
        model = Measurement
        exclude = ["battery"]


class UploadSerializer(serializers.Serializer):
    files = serializers.ListField(child=serializers.FileField(allow_empty_file=True), max_length=50)
    purpose = serializers.ChoiceField(Measurement.Purpose.choices, default=Measurement.Purpose.CAPACITY)
    source = serializers.ChoiceField(_ENTERED_SOURCES, default=Source.SITE)  # type: ignore[assignment]
    column_map = serializers.CharField(default="", allow_blank=True)


class VoidSerializer(serializers.Serializer):
    reason = serializers.CharField()


class EvidenceResource(mixins.RetrieveModelMixin, BatteryResource):
    @extend_schema(request=VoidSerializer)
    @action(detail=True, methods=["post"])
    def void(self, request: Request, serial: str, pk: str) -> Response:
        """Withdraw a mistaken entry. It stays on record, and the battery is assessed again."""
        evidence.void(evidence=self.get_object(), **self.validated(VoidSerializer), actor=self.actor)
        return self.retrieve(request)


class CheckResource(EvidenceResource):
    queryset = SafetyCheck.objects.all()
    serializer_class = CheckSerializer

    def create(self, request: Request, serial: str) -> Response:
        check = evidence.record_check(battery=self.battery(), **self.validated(CheckSerializer), actor=self.actor)
        return Response(CheckSerializer(check).data, status=201)


class ReadingResource(EvidenceResource):
    queryset = Reading.objects.all()
    serializer_class = ReadingSerializer

    def create(self, request: Request, serial: str) -> Response:
        reading = evidence.record_reading(battery=self.battery(), **self.validated(ReadingSerializer), actor=self.actor)
        return Response(ReadingSerializer(reading).data, status=201)


class MeasurementResource(EvidenceResource):
    queryset = Measurement.objects.all()
    serializer_class = MeasurementSerializer

    @extend_schema(
        request={MultiPartParser.media_type: UploadSerializer}, responses={201: MeasurementSerializer(many=True)}
    )
    def create(self, request: Request, serial: str) -> Response:
        """Upload cycler exports. All are stored and the battery is assessed, or none is."""
        upload = self.validated(UploadSerializer)
        upload["files"] = [(file.name, file.read()) for file in upload["files"]]
        stored = upload_measurements(battery=self.battery(), **upload, actor=self.actor)
        return Response(MeasurementSerializer(stored, many=True).data, status=201)

    @extend_schema(responses={(200, "text/csv"): OpenApiTypes.BINARY})
    @action(detail=True)
    def bdf(self, request: Request, serial: str, pk: str) -> HttpResponse:
        """The samples in the Battery Data Format."""
        content = write_bdf(storage.load_series(self.get_object().samples_sha256))
        disposition = content_disposition_header(True, f"{serial}-{pk}.bdf.csv")
        return HttpResponse(content, content_type="text/csv", headers={"Content-Disposition": disposition})


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/checks", CheckResource)
    router.register(f"{BATTERY_PREFIX}/readings", ReadingResource)
    router.register(f"{BATTERY_PREFIX}/measurements", MeasurementResource)
