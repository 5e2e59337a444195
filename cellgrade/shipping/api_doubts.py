"""Grades in doubt with who has each battery, and the notices that put many in doubt at once."""

from typing import Any

import django_filters
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from cellgrade.shipping import doubts, notices
from cellgrade.shipping.calibration_faults import enter_calibration_fault
from cellgrade.shipping.models import Notice
from grading.api.base import Resource
from grading.api.operations import OperationSerializer, accepted
from grading.api.standing import CodedReasonSerializer
from grading.models import Battery, BatteryType, Customer, Lot
from grading.roles import Role
from grading.services.assessments import start_assessing_doubted
from instruments.models import Instrument


class CauseSerializer(serializers.Serializer):
    cause = serializers.ChoiceField(list(doubts.CAUSES), source="kind")
    text = serializers.CharField()
    notice = serializers.IntegerField(allow_null=True)


class WhereaboutsSerializer(serializers.Serializer):
    on_site = serializers.BooleanField()
    location = serializers.CharField(allow_blank=True)
    customer = serializers.CharField(allow_null=True, help_text="Null on site, or if it left in no shipment.")
    shipment = serializers.CharField(allow_null=True)
    packed_in = serializers.CharField(allow_null=True)
    left_at = serializers.DateTimeField(allow_null=True)


class AffectedSerializer(serializers.ModelSerializer):
    doubts = CodedReasonSerializer(source="listed_doubts", many=True)
    assessed_by_version = serializers.CharField(source="assessment.software_version", default="", allow_blank=True)
    valid_documents = serializers.SerializerMethodField(help_text="Those that an upgrade left for an engineer.")
    causes = CauseSerializer(many=True)
    whereabouts = WhereaboutsSerializer()

    class Meta:
        model = Battery
        fields = [
            "serial", "status", "grade", "doubts", "assessed_by_version", "valid_documents", "causes", "whereabouts",
        ]  # fmt: skip

    def get_valid_documents(self, battery: Battery) -> list[str]:
        return [document.number for document in battery.certificates.all() if document.status == "valid"]


class AffectedFilter(django_filters.FilterSet):
    cause = django_filters.ChoiceFilter(choices=list(doubts.CAUSES.items()), method="_narrow")
    notice = django_filters.ModelChoiceFilter(queryset=Notice.objects.all(), method="_narrow")
    customer = django_filters.ModelChoiceFilter(
        queryset=Customer.objects.all(), to_field_name="name", method="_narrow", help_text="Who has it."
    )

    class Meta:
        model = Battery
        fields = ["status", "grade", "lot__code"]

    def _narrow(self, batteries: QuerySet[Battery], name: str, value: Any) -> QuerySet[Battery]:
        return doubts.narrowed(batteries, **{name: value})


class AffectedResource(mixins.ListModelMixin, Resource):
    """Batteries under a recall, a suspended model or a calibration notice, and others whose grade does not stand."""

    queryset = Battery.objects.none()
    serializer_class = AffectedSerializer
    filterset_class = AffectedFilter
    write_role = Role.ENGINEER

    def get_queryset(self) -> QuerySet[Any]:
        return self.queryset if getattr(self, "swagger_fake_view", False) else doubts.listed(doubts.doubted())

    def paginate_queryset(self, queryset: Any) -> Any:
        page = super().paginate_queryset(queryset) or []
        for row in doubts.described(page):
            found = review.doubts if (review := getattr(row.battery, "review", None)) else []
            vars(row.battery).update(listed_doubts=found, causes=row.causes, whereabouts=row.where)
        return page

    @extend_schema(request=None, responses={202: OperationSerializer})
    @action(detail=False, methods=["post"])
    def assess(self, request: Request) -> Response:
        """Assess them all again, in the background. That flags each document that is then not supported."""
        return accepted(start_assessing_doubted(actor=self.actor))


class NoticeSerializer(serializers.ModelSerializer):
    class Meta:
        model = Notice
        exclude = ["batteries", "conditions"]


class _NewNoticeSerializer(serializers.Serializer):
    reason = serializers.CharField(max_length=500)
    dry_run = serializers.BooleanField(default=False, help_text="Only count the batteries.")


class RecallSerializer(_NewNoticeSerializer):
    type = serializers.SlugRelatedField("name", queryset=BatteryType.objects.all(), required=False)
    lot = serializers.SlugRelatedField("code", queryset=Lot.objects.all(), required=False)
    serial_prefix = serializers.CharField(max_length=100, required=False)
    serials = serializers.ListField(
        child=serializers.CharField(max_length=100), required=False, min_length=1, max_length=notices.MOST_SERIALS
    )
    made_from = serializers.DateField(required=False)
    made_until = serializers.DateField(required=False)


class CalibrationFaultSerializer(_NewNoticeSerializer):
    instrument = serializers.PrimaryKeyRelatedField(queryset=Instrument.objects.all(), required=False)
    unnamed = serializers.ChoiceField(
        ["cycler", "meter"],
        required=False,
        help_text="Also uploaded tests, or 1 kHz readings, that name no instrument.",
    )
    since = serializers.DateField(help_text="The day of its last good calibration.")
    until = serializers.DateField(required=False, help_text="Left out: it is still wrong, and takes no further job.")


class EnteredSerializer(serializers.Serializer):
    notice = NoticeSerializer(allow_null=True)
    scope = serializers.CharField()
    batteries = serializers.IntegerField()
    unknown_serials = serializers.ListField(child=serializers.CharField())
    models = serializers.ListField(child=serializers.CharField(), help_text="The screening models that it suspends.")


class NoticeClosingSerializer(serializers.Serializer):
    reason = serializers.CharField(max_length=500)


def _entered(entered: notices.Entered) -> Response:
    return Response(EnteredSerializer(entered).data, status=201 if entered.notice else 200)


class NoticeResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    """Recalls, and instruments found out of calibration. `doubts/?notice=ID` lists the batteries of one."""

    queryset = Notice.objects.all()
    serializer_class = NoticeSerializer
    write_role = Role.ENGINEER

    @extend_schema(request=RecallSerializer, responses={200: EnteredSerializer, 201: EnteredSerializer})
    @action(detail=False, methods=["post"])
    def recall(self, request: Request) -> Response:
        """Record an open recall on each battery that meets every condition given, wherever it is."""
        return _entered(notices.enter_recall(**self.validated(RecallSerializer), actor=self.actor))

    @extend_schema(request=CalibrationFaultSerializer, responses={200: EnteredSerializer, 201: EnteredSerializer})
    @action(detail=False, methods=["post"])
    def calibration(self, request: Request) -> Response:
        """Void what an instrument measured on those days."""
        return _entered(enter_calibration_fault(**self.validated(CalibrationFaultSerializer), actor=self.actor))

    @extend_schema(request=NoticeClosingSerializer)
    @action(detail=True, methods=["post"])
    def close(self, request: Request, pk: str) -> Response:
        """Stop listing its batteries. A recall is lifted from them in the background."""
        notices.close_notice(notice=self.get_object(), **self.validated(NoticeClosingSerializer), actor=self.actor)
        return self.retrieve(request)


def register(router: SimpleRouter) -> None:
    router.register("doubts", AffectedResource, basename="doubt")
    router.register("notices", NoticeResource)
