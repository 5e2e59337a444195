from functools import cached_property
from typing import Any

from django.http import HttpResponse
from django.urls import reverse
from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BATTERY_PREFIX, BatteryResource, Resource
from grading.api.idempotency import repeatable
from grading.api.schema import a_file
from grading.decision.grades import GRADES
from grading.downloads import file_response
from grading.models import Battery
from grading.roles import Role
from grading.services.reviews import current_standing
from grading.services.site import issuer
from grading.services.stock import renew_the_newest
from reports import services
from reports.models import Certificate


class CertificateSerializer(serializers.ModelSerializer):
    battery = serializers.CharField(source="identity.serial", read_only=True)
    verify_url = serializers.SerializerMethodField()
    pdf_url = serializers.SerializerMethodField()

    class Meta:
        model = Certificate
        fields = [
            "number", "kind", "battery", "assessment", "status", "status_reason", "issued_by", "issued_at",
            "pdf_url", "pdf_sha256", "verify_url",
        ]  # fmt: skip

    @cached_property
    def _public_url(self) -> str:
        return issuer().public_url

    @extend_schema_field(serializers.URLField())
    def get_verify_url(self, certificate: Certificate) -> str:
        return self._public_url + certificate.verify_path

    def get_pdf_url(self, certificate: Certificate) -> str:
        return reverse("certificate-pdf", args=[certificate.number])


class CertificateFilter(filters.FilterSet):
    grade = filters.ChoiceFilter("assessment__grade", choices=[(grade, grade) for grade in GRADES])

    class Meta:
        model = Certificate
        fields = ["battery__lot__code"]


class RevocationSerializer(serializers.Serializer):
    reason = serializers.CharField(max_length=2000)


class BatteryCertificateResource(BatteryResource):
    """A battery's certificates and test reports."""

    queryset = Certificate.objects.all()
    serializer_class = CertificateSerializer

    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        current_standing(self.battery())
        return super().list(request, *args, **kwargs)

    @extend_schema(request=None)
    @repeatable
    def create(self, request: Request, serial: str) -> Response:
        """Issue the document of the present assessment. Asking again returns the same one."""
        document = services.issue_document(battery=self.battery(), actor=self.actor)
        return Response(CertificateSerializer(document).data, status=201)

    @extend_schema(request=None, responses={201: CertificateSerializer})
    @action(detail=False, methods=["post"], write_role=Role.ENGINEER)
    def reissue(self, request: Request, serial: str) -> Response:
        """Issue a new revision for the present assessment. For engineers."""
        document = services.reissue_document(battery=self.battery(), actor=self.actor)
        return Response(CertificateSerializer(document).data, status=201)


class CertificateResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    """Every issued document, by its number."""

    queryset = Certificate.objects.all()
    serializer_class = CertificateSerializer
    filterset_class = CertificateFilter
    lookup_field = "number"
    lookup_value_regex = "[A-Z0-9-]+"

    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        # So that a filter on the status finds those that have just been flagged.
        renew_the_newest(Battery.objects.exclude(assessment=None))
        return super().list(request, *args, **kwargs)

    def paginate_queryset(self, queryset: Any) -> Any:
        page = super().paginate_queryset(queryset)
        services.confirm_statuses(page or [])
        wanted = self.request.query_params.get("status")
        return page and [document for document in page if not wanted or document.status == wanted]

    def get_object(self) -> Certificate:
        services.confirm_status(document := super().get_object())
        return document

    @extend_schema(responses=a_file("application/pdf"))
    @action(detail=True)
    def pdf(self, request: Request, number: str) -> HttpResponse:
        return file_response(services.pdf_of(self.get_object()), f"{number}.pdf")

    @extend_schema(request=RevocationSerializer)
    @action(detail=True, methods=["post"], write_role=Role.ENGINEER)
    def revoke(self, request: Request, number: str) -> Response:
        """Withdraw the document for good. For engineers."""
        certificate = self.get_object()
        services.revoke(certificate=certificate, actor=self.actor, **self.validated(RevocationSerializer))
        return Response(CertificateSerializer(certificate).data)


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/certificates", BatteryCertificateResource, basename="battery-certificate")
    router.register("certificates", CertificateResource, basename="certificate")
