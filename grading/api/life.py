"""Capacity histories, cohorts and a battery's outlook."""

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from estimation.life.ageing import DUTY_RANGES, Duty
from estimation.life.fade import END_SOH_RANGE
from estimation.life.outlook import END_SOH_PERCENT
from grading.api.base import BATTERY_PREFIX, BatteryActions, Resource
from grading.api.evidence import EvidenceResource, VoidSerializer
from grading.api.idempotency import repeatable
from grading.models import BatteryType
from grading.models.life import CapacityHistory, FadeCohort
from grading.roles import Role
from grading.services import life
from grading.services.outlook import outlook_result
from grading.services.usage import usage_inputs
from grading.services.usage_history import usage_result


class CapacityHistorySerializer(serializers.ModelSerializer):
    class Meta:
        model = CapacityHistory
        exclude = ["battery"]


class FadeCohortSerializer(serializers.ModelSerializer):
    type = serializers.CharField(read_only=True)

    class Meta:
        model = FadeCohort
        fields = "__all__"


class ReadingNotesSerializer(serializers.Serializer):
    warnings = serializers.ListField(child=serializers.CharField(), help_text="Such as the columns that were ignored.")


class UploadedHistorySerializer(ReadingNotesSerializer, CapacityHistorySerializer):
    pass


class UploadedCohortSerializer(ReadingNotesSerializer, FadeCohortSerializer):
    pass


class CapacityUploadSerializer(serializers.Serializer):
    file = serializers.FileField(allow_empty_file=True)


class CohortUploadSerializer(CapacityUploadSerializer):
    type = serializers.SlugRelatedField("name", source="battery_type", queryset=BatteryType.objects.all())
    duty = serializers.CharField(default="", allow_blank=True, max_length=200)


class OutlookQuerySerializer(serializers.Serializer):
    end_soh_percent = serializers.FloatField(
        default=END_SOH_PERCENT, min_value=END_SOH_RANGE[0], max_value=END_SOH_RANGE[1]
    )

    def get_fields(self) -> dict[str, serializers.Field]:
        return super().get_fields() | {
            name: serializers.FloatField(required=False, min_value=low, max_value=high)
            for name, (low, high) in DUTY_RANGES.items()
        }


class OutlookSerializer(serializers.Serializer):
    outlook = serializers.DictField(allow_null=True, help_text="Null without an SOH or a capacity history.")
    capacity_history = serializers.ListField(child=serializers.DictField())


class CapacityHistoryResource(EvidenceResource):
    queryset = CapacityHistory.objects.all()
    serializer_class = CapacityHistorySerializer

    @extend_schema(
        request={"multipart/form-data": CapacityUploadSerializer}, responses={201: UploadedHistorySerializer}
    )
    @repeatable
    def create(self, request: Request, serial: str) -> Response:
        """Upload a table of `cycle` and `capacity_ah`."""
        upload = self.validated_upload(CapacityUploadSerializer)
        warnings: list[str] = []
        history = life.add_capacity_history(battery=self.battery(), **upload, actor=self.actor, warnings=warnings)
        return Response({**CapacityHistorySerializer(history).data, "warnings": warnings}, status=201)


class FadeCohortResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = FadeCohort.objects.select_related("type")
    serializer_class = FadeCohortSerializer
    write_role = Role.ENGINEER

    @extend_schema(request={"multipart/form-data": CohortUploadSerializer}, responses={201: UploadedCohortSerializer})
    def create(self, request: Request) -> Response:
        """Upload a table of `serial`, `cycle` and `capacity_ah`. It takes the place of the type's earlier cohort."""
        upload = self.validated_upload(CohortUploadSerializer)
        warnings: list[str] = []
        cohort = life.add_cohort(**upload, actor=self.actor, warnings=warnings)
        return Response({**FadeCohortSerializer(cohort).data, "warnings": warnings}, status=201)

    @extend_schema(request=VoidSerializer)
    @action(detail=True, methods=["post"])
    def withdraw(self, request: Request, pk: str) -> Response:
        """It stays on record, and the type's cohort before it is in force again."""
        life.withdraw_cohort(cohort=self.get_object(), **self.validated(VoidSerializer), actor=self.actor)
        return self.retrieve(request)


class OutlookResource(BatteryActions):
    @extend_schema(parameters=[OutlookQuerySerializer], responses=OutlookSerializer)
    @action(detail=True)
    def outlook(self, request: Request, serial: str) -> Response:
        """Cycles left to a chosen SOH. Stating any part of a duty gives the ageing model's figure for that duty."""
        battery, query = self.battery(), self.validated_query(OutlookQuerySerializer)
        outlook = outlook_result(
            life.outlook_inputs(battery),
            soh_percent=battery.soh_percent,
            usage=usage_result(usage_inputs(battery)),
            end_soh_percent=query.pop("end_soh_percent"),
            duty=Duty(**query) if query else None,
        )
        return Response({"outlook": outlook, "capacity_history": life.capacity_history(battery)})


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/capacity-histories", CapacityHistoryResource)
    router.register("fade-cohorts", FadeCohortResource)
    router.register("batteries", OutlookResource, basename="battery-outlook")
