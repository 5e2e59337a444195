"""Many batteries or readings in one request."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.parsers import JSONParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.batteries import BatterySerializer
from grading.api.evidence import ReadingSerializer
from grading.api.operations import OperationSerializer, accepted
from grading.services import bulk

MOST_BATTERIES = 10_000
MOST_READINGS = 2_000


class BatteryRowSerializer(BatterySerializer):
    # Names, which the service looks up all at once.
    type = serializers.CharField(max_length=100)  # type: ignore[assignment]
    lot = serializers.CharField(max_length=100, required=False, allow_null=True)  # type: ignore[assignment]
    parent = serializers.CharField(max_length=100, required=False, allow_null=True)  # type: ignore[assignment]


class ReadingRowSerializer(ReadingSerializer):
    serial = serializers.CharField(max_length=100)


class BulkBatteriesSerializer(serializers.Serializer):
    batteries = BatteryRowSerializer(many=True, allow_empty=False, max_length=MOST_BATTERIES)  # type: ignore[call-arg]


class BulkReadingsSerializer(serializers.Serializer):
    readings = ReadingRowSerializer(many=True, allow_empty=False, max_length=MOST_READINGS)  # type: ignore[call-arg]


class RegisteredSerializer(serializers.Serializer):
    registered = serializers.IntegerField()


class BulkResource(Resource):
    parser_classes = [JSONParser]

    @extend_schema(request=BulkBatteriesSerializer, responses={201: RegisteredSerializer})
    @action(detail=False, methods=["post"])
    def batteries(self, request: Request) -> Response:
        """Register all of them, or none. A parent may be an earlier row."""
        rows = self.validated(BulkBatteriesSerializer)["batteries"]
        return Response({"registered": len(bulk.register_batteries(rows=rows, actor=self.actor))}, status=201)

    @extend_schema(request=BulkReadingsSerializer, responses={202: OperationSerializer})
    @action(detail=False, methods=["post"])
    def readings(self, request: Request) -> Response:
        """Store all of them, or none. Their batteries are assessed in the background."""
        rows = self.validated(BulkReadingsSerializer)["readings"]
        return accepted(bulk.record_readings(rows=rows, actor=self.actor))


def register(router: SimpleRouter) -> None:
    router.register("bulk", BulkResource, basename="bulk")
