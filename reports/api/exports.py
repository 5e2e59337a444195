"""A lot's reports and certificates, and a battery's label and passport."""

from django.http import FileResponse, HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BatteryActions, LotActions, Resource
from grading.api.operations import OperationSerializer, accepted
from grading.api.schema import a_file
from grading.models import Operation
from grading.roles import Role
from grading.services.lots import lot_rows, summarise_lot
from reports.lot_files import PREPARING, start_preparing
from reports.lots import LOT_FILES, start_certifying_lot
from reports.passport import passport_of
from reports.views import label_response, lot_file_response, prepared_file_response, require_lot_file

_FILE_NAME = OpenApiParameter("name", str, "path", enum=list(LOT_FILES))
_A_LOT_FILE = a_file(*(content_type for content_type, _ in LOT_FILES.values()))


class LotExportResource(LotActions):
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

    @extend_schema(parameters=[_FILE_NAME], responses=_A_LOT_FILE)
    @action(detail=True, url_path="files/(?P<name>[^/]+)", write_role=Role.VIEWER)
    def files(self, request: Request, code: str, name: str) -> FileResponse:
        """The file itself. For a large lot the answer takes as long as the file does."""
        return lot_file_response(self.get_object(), name)

    @extend_schema(parameters=[_FILE_NAME], request=None, responses={202: OperationSerializer})
    @files.mapping.post
    def prepare_file(self, request: Request, code: str, name: str) -> Response:
        """Make the file in the background. The finished operation gives its address as `result.file`."""
        require_lot_file(name)
        return accepted(start_preparing(lot=self.get_object(), name=name, actor=self.actor))


class PreparedFileResource(Resource):
    queryset = Operation.objects.filter(kind=PREPARING)

    @extend_schema(responses=_A_LOT_FILE)
    @action(detail=True)
    def file(self, request: Request, pk: str) -> FileResponse:
        """The file that this operation made. It is kept for a day."""
        return prepared_file_response(self.get_object())


class BatteryExportResource(BatteryActions):
    @extend_schema(responses=a_file("application/pdf"))
    @action(detail=True)
    def label(self, request: Request, serial: str) -> HttpResponse:
        """Its label of 62 x 29 mm."""
        return label_response(self.battery())

    @extend_schema(responses=OpenApiTypes.OBJECT)
    @action(detail=True)
    def passport(self, request: Request, serial: str) -> Response:
        """What is known, under Battery Pass member names, and a list of what is not."""
        return Response(passport_of(self.battery()))


def register(router: SimpleRouter) -> None:
    router.register("lots", LotExportResource, basename="lot-export")
    router.register("operations", PreparedFileResource, basename="prepared")
    router.register("batteries", BatteryExportResource, basename="battery-export")
