"""Safety checks, readings and measurements of a battery."""

from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.exceptions import NotFound
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading import storage
from grading.api.base import BATTERY_PREFIX, BatteryResource
from grading.api.idempotency import repeatable
from grading.api.schema import a_file
from grading.downloads import file_response
from grading.models import Measurement, Photograph, Reading, SafetyCheck
from grading.models.evidence import Source
from grading.readers.bdf import write_bdf
from grading.services import evidence
from grading.services.measurements import upload_measurements
from grading.services.redating import correct_test_date

_PROVENANCE = ["id", "recorded_at", "recorded_by", "simulated", "voided_at", "voided_by", "void_reason"]
_ENTERED_SOURCES = [Source.SITE.value, Source.CUSTOMER.value]


class CheckSerializer(serializers.ModelSerializer):
    photographs = serializers.PrimaryKeyRelatedField[Photograph](many=True, read_only=True)

    class Meta:
        model = SafetyCheck
        fields = ["kind", "passed", "value", "note", "photographs", *_PROVENANCE]
        read_only_fields = _PROVENANCE


class CheckWithPhotographsSerializer(CheckSerializer):
    photographs = serializers.ListField(child=serializers.FileField(), required=False, max_length=20)  # type: ignore[assignment]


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
    taken_at = serializers.DateTimeField(
        required=False,
        help_text="When the tests were run: a date will do. By default each file's own date, or else now.",
    )
    cycler = serializers.CharField(
        required=False,
        allow_blank=True,
        help_text="The name or serial of the site's cycler that ran the tests. For another, add the figures below.",
    )
    accuracy_percent = serializers.FloatField(required=False, help_text="Of its current, as a share of the reading.")
    range_a = serializers.FloatField(required=False, help_text="The full scale of the current range that was used.")
    range_percent = serializers.FloatField(
        required=False, help_text="Its accuracy as a share of the range. By default the same as of the reading."
    )


class VoidSerializer(serializers.Serializer):
    reason = serializers.CharField()


class RedatingSerializer(serializers.Serializer):
    taken_at = serializers.DateTimeField(help_text="When the test was run: a date will do.")
    reason = serializers.CharField()


class EvidenceResource(mixins.RetrieveModelMixin, BatteryResource):
    @extend_schema(request=VoidSerializer)
    @action(detail=True, methods=["post"])
    def void(self, request: Request, serial: str, pk: str) -> Response:
        """Withdraw a mistaken entry. It stays on record, and the battery is assessed again."""
        evidence.void(evidence=self.get_object(), **self.validated(VoidSerializer), actor=self.actor)
        return self.retrieve(request)


class CheckResource(EvidenceResource):
    queryset = SafetyCheck.objects.prefetch_related("photographs")
    serializer_class = CheckSerializer

    @extend_schema(request={"application/json": CheckSerializer, "multipart/form-data": CheckWithPhotographsSerializer})
    def create(self, request: Request, serial: str) -> Response:
        """Send it as a multipart form to attach photographs."""
        finding = self.validated(CheckWithPhotographsSerializer if request.FILES else CheckSerializer)
        finding["photographs"] = [file.read() for file in finding.get("photographs", ())]
        check = evidence.record_check(battery=self.battery(), **finding, actor=self.actor)
        return Response(CheckSerializer(check).data, status=201)

    @extend_schema(
        parameters=[OpenApiParameter("photograph", int, "path")],
        responses=a_file("image/jpeg", "image/png", "image/webp"),
    )
    @action(detail=True, url_path="photographs/(?P<photograph>[0-9]{1,18})")
    def photograph(self, request: Request, serial: str, pk: str, photograph: str) -> HttpResponse:
        found = get_object_or_404(Photograph, safety_check=self.get_object(), pk=photograph)
        name = f"{serial}-{photograph}.{found.content_type.partition('/')[2]}"
        return file_response(storage.load(found.sha256), name, found.content_type)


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
        request={MultiPartParser.media_type: UploadSerializer},
        responses={201: {"type": "array", "items": {"$ref": "#/components/schemas/Measurement"}}},
    )
    @repeatable
    def create(self, request: Request, serial: str) -> Response:
        """Upload cycler exports. All are stored and the battery is assessed, or none is."""
        upload = self.validated(UploadSerializer)
        upload["files"] = [(file.name, file.read()) for file in upload["files"]]
        stored = upload_measurements(battery=self.battery(), **upload, actor=self.actor)
        return Response(MeasurementSerializer(stored, many=True).data, status=201)

    @extend_schema(request=RedatingSerializer)
    @action(detail=True, methods=["post"])
    def date(self, request: Request, serial: str, pk: str) -> Response:
        """Correct the date of the test, and assess the battery again. The old date stays in the audit trail."""
        correct_test_date(measurement=self.get_object(), **self.validated(RedatingSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(responses=a_file("text/csv"))
    @action(detail=True)
    def bdf(self, request: Request, serial: str, pk: str) -> HttpResponse:
        """The samples in the Battery Data Format."""
        content = write_bdf(storage.load_series(self.get_object().samples_sha256))
        return file_response(content, f"{serial}-{pk}.bdf.csv", "text/csv")

    @extend_schema(responses=a_file("application/octet-stream"))
    @action(detail=True)
    def original(self, request: Request, serial: str, pk: str) -> HttpResponse:
        """The uploaded file, byte for byte."""
        measurement = self.get_object()
        if not measurement.original_sha256:
            raise NotFound("This measurement was made on the bench, so it has no uploaded file.")
        return file_response(storage.load(measurement.original_sha256), measurement.name, "application/octet-stream")


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/checks", CheckResource)
    router.register(f"{BATTERY_PREFIX}/readings", ReadingResource)
    router.register(f"{BATTERY_PREFIX}/measurements", MeasurementResource)
