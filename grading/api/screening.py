"""Screening models: training, activating, and what they estimated."""

from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading import storage
from grading.api.base import Resource
from grading.api.operations import OperationSerializer, accepted
from grading.api.schema import a_file
from grading.downloads import file_response
from grading.models import BatteryType
from grading.models.screening import Screening, ScreeningModel
from grading.roles import Role
from grading.services import screening


class AccuracySerializer(serializers.Serializer):
    training_cells = serializers.IntegerField()
    tests = serializers.IntegerField()
    declined_percent = serializers.FloatField()
    mape_percent = serializers.FloatField(allow_null=True)
    coverage_percent = serializers.FloatField(allow_null=True)
    mean_width_points = serializers.FloatField(allow_null=True)
    settled_percent = serializers.FloatField()
    graded_too_high_percent = serializers.FloatField(allow_null=True)
    worn_tests = serializers.IntegerField(allow_null=True)
    worn_mape_percent = serializers.FloatField(allow_null=True)
    worn_coverage_percent = serializers.FloatField(allow_null=True)


class ScreeningModelSerializer(serializers.ModelSerializer):
    type = serializers.CharField(source="type.name")
    accuracy = AccuracySerializer()
    learning_curve = AccuracySerializer(many=True)

    class Meta:
        model = ScreeningModel
        exclude = ["training_measurements"]


class TrainingSerializer(serializers.Serializer):
    type = serializers.SlugRelatedField(slug_field="name", queryset=BatteryType.objects.all())
    simulated = serializers.BooleanField(default=False)
    kind = serializers.ChoiceField(ScreeningModel.Kind.choices, default=ScreeningModel.Kind.PULSES)


class ActivationSerializer(serializers.ModelSerializer):
    class Meta:
        model = ScreeningModel
        fields = ["check_share_percent", "full_test"]


class SuspensionSerializer(serializers.Serializer):
    reason = serializers.CharField(max_length=2000)


class ScreeningSerializer(serializers.ModelSerializer):
    battery = serializers.CharField(source="battery.serial")

    class Meta:
        model = Screening
        fields = "__all__"


class ScreeningModelResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = ScreeningModel.objects.select_related("type").defer("training_measurements")
    serializer_class = ScreeningModelSerializer
    filterset_fields = ["type__name", "state", "simulated", "kind"]
    write_role = Role.ENGINEER

    @extend_schema(request=TrainingSerializer, responses={202: OperationSerializer})
    def create(self, request: Request) -> Response:
        """Train the type's next version on its batteries with a measured capacity. The result names the new `model`."""
        return accepted(screening.start_training(**self.validated(TrainingSerializer), actor=self.actor))

    @extend_schema(request=ActivationSerializer)
    @action(detail=True, methods=["post"])
    def activate(self, request: Request, pk: str) -> Response:
        screening.activate_model(model=self.get_object(), **self.validated(ActivationSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=SuspensionSerializer)
    @action(detail=True, methods=["post"])
    def suspend(self, request: Request, pk: str) -> Response:
        screening.suspend_model(model=self.get_object(), **self.validated(SuspensionSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(responses=a_file("application/octet-stream"))
    @action(detail=True)
    def file(self, request: Request, pk: str) -> HttpResponse:
        """The model as JSON, which `cellgrade screen predict` takes."""
        model = self.get_object()
        return file_response(storage.load(model.sha256), f"screening-{model.pk}.json", "application/octet-stream")


class ScreeningResource(mixins.ListModelMixin, Resource):
    """Estimates, each beside the SOH measured afterwards, if any."""

    queryset = Screening.objects.select_related("battery")
    serializer_class = ScreeningSerializer
    filterset_fields = [
        "model__version",
        "battery__type__name",
        "battery__serial",
        "battery__lot__code",
        "drawn_for_check",
        "reference",
    ]


def register(router: SimpleRouter) -> None:
    router.register("screening-models", ScreeningModelResource)
    router.register("screenings", ScreeningResource)
