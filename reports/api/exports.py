"""A lot's reports and certificates, and a battery's label and passport."""

from django.http import FileResponse, HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.operations import OperationSerializer, accepted
from grading.api.schema import a_file
from grading.models import Battery, Lot
from grading.services.lots import lot_rows, summarise_lot
from reports.lots import LOT_FILES, start_certifying_lot
from reports.passport import passport_of
from reports.views import label_response, lot_file_response


class LotExportResource(Resource):
    queryset = Lot.objects.all()
    lookup_field = "code"
    lookup_value_regex = "[^/]+"

    @extend_schema(responses=OpenApiTypes.OBJECT)
    @action(detail=True)
    def summary(self, request: Request, code: str) -> Response:
        """Counts by grade and status, the yield, distributions and outliers."""
        return Response(summarise_lot(lot_rows(self.get_object())))

    @extend_schema(request=None, responses={202: OperationSerializer})
    @action(detail=True, methods=["post"])
    def certify(self, request: Request, code: str) -> Response:
        """Approve and certify every final grade of the lot, in the background."""
        return accepted(start_certifying_lot(lot=self.get_object(), actor=self.actor))

    @extend_schema(
        parameters=[OpenApiParameter("name", str, "path", enum=list(LOT_FILES))],
        responses=a_file(*(content_type for content_type, _ in LOT_FILES.values())),
    )
    @action(detail=True, url_path="files/(?P<name>[^/]+)")
    def files(self, request: Request, code: str, name: str) -> FileResponse:
        return lot_file_response(self.get_object(), name)


class BatteryExportResource(Resource):
    queryset = Battery.objects.all()
    lookup_field = "serial"
    lookup_value_regex = "[^/]+"

    @extend_schema(responses=a_file("application/pdf"))
    @action(detail=True)
    def label(self, request: Request, serial: str) -> HttpResponse:
        return label_response(self.battery())

    @extend_schema(responses=OpenApiTypes.OBJECT)
    @action(detail=True)
    def passport(self, request: Request, serial: str) -> Response:
        """What is known, under Battery Pass member names, and a list of what is not."""
        return Response(passport_of(self.battery()))


def register(router: SimpleRouter) -> None:
    router.register("lots", LotExportResource, basename="lot-export")
    router.register("batteries", BatteryExportResource, basename="battery-export")
