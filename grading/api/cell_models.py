"""A battery's cell models, and what the current one predicts."""

import json
import math
from typing import Any

import numpy as np
from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from estimation.cell.profiles import Profile, follow
from estimation.cell.thevenin import thevenin_parameters
from estimation.plain import plain
from grading import storage
from grading.api.base import BATTERY_PREFIX, BatteryActions, BatteryResource
from grading.api.fields import BoundedListField
from grading.api.idempotency import repeatable
from grading.api.operations import OperationSerializer, accepted
from grading.api.schema import a_file
from grading.downloads import file_response
from grading.models.cell_models import FittedModel
from grading.roles import Role
from grading.services import cell_models

MOST_ROWS = 100_000
# Of a pack: the most cells in series, and the most in parallel.
MOST_EACH_WAY = 200


class _Number(serializers.FloatField):
    def __init__(self, low: float, high: float, **options: Any) -> None:
        super().__init__(min_value=low, max_value=high, **options)

    def to_internal_value(self, data: Any) -> float:
        if math.isnan(value := super().to_internal_value(data)):
            self.fail("invalid")
        return value


def _column(low: float, high: float, **options: Any) -> serializers.ListField:
    return BoundedListField(child=_Number(low, high), min_length=1, max_length=MOST_ROWS, **options)


class FittedModelSerializer(serializers.ModelSerializer):
    class Meta:
        model = FittedModel
        exclude = ["battery"]


class FitRequestSerializer(serializers.Serializer):
    pairs = serializers.IntegerField(default=2, min_value=1, max_value=2)
    diffusion = serializers.BooleanField(default=True)


class CurrentModelSerializer(serializers.Serializer):
    model = FittedModelSerializer(allow_null=True)
    note = serializers.CharField(allow_null=True, help_text="Why there is no model, or why to fit again.")
    fit = serializers.DictField(allow_null=True, help_text="Residuals, parameters and what is unresolved.")
    ratings = serializers.ListField(child=serializers.DictField())
    meter = serializers.DictField(allow_null=True, help_text="The model at 1 kHz beside the latest meter reading.")


class RuntimeQuerySerializer(serializers.Serializer):
    current_a = _Number(0, 1e6, required=False, help_text="The size of the load. Give this or `power_w`.")
    power_w = _Number(0, 1e9, required=False)
    initial_soc_percent = _Number(0, 100, default=100.0)
    final_soc_percent = _Number(0, 100, default=0.0)
    ambient_c = _Number(-50, 100, default=25.0)
    cut_off_v = _Number(0.1, 5.5, required=False, help_text="Per cell.")


class RuntimeSerializer(serializers.Serializer):
    model = serializers.IntegerField()
    simulated = serializers.BooleanField(help_text="Whether the model was fitted to the virtual bench.")
    runtime_s = serializers.FloatField()
    delivered_ah = serializers.FloatField()
    delivered_wh = serializers.FloatField()
    final_soc_percent = serializers.FloatField()
    peak_temperature_c = serializers.FloatField()
    ended_by = serializers.CharField(help_text="cut-off voltage, SOC limit or power limit")
    warnings = serializers.ListField(child=serializers.CharField())


class PackQuerySerializer(RuntimeQuerySerializer):
    series = serializers.IntegerField(default=1, min_value=1, max_value=MOST_EACH_WAY)
    parallel = serializers.IntegerField(default=1, min_value=1, max_value=MOST_EACH_WAY)
    connection_ohm = _Number(0, 10, default=0.0, help_text="In series with each cell.")
    capacities_ah = serializers.ListField(
        child=_Number(1e-3, 1e5), required=False, help_text="Of unequal cells, one group after another."
    )
    resistances_ohm = serializers.ListField(child=_Number(1e-6, 100), required=False, help_text="Their R0.")
    acir_ohm = _Number(1e-6, 1e3, required=False, help_text="The pack's meter reading, to compare the model with.")

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        cells = attrs["series"] * attrs["parallel"]
        if any(len(attrs[key]) != cells for key in ("capacities_ah", "resistances_ohm") if key in attrs):
            raise serializers.ValidationError(f"Give a value for each of the {cells} cells.")
        if "resistances_ohm" in attrs and "capacities_ah" not in attrs:
            raise serializers.ValidationError("Give capacities_ah with resistances_ohm.")
        return attrs


class PackRuntimeSerializer(RuntimeSerializer):
    limiting_group = serializers.IntegerField(allow_null=True, default=None)
    impedance_1khz_ohm = serializers.FloatField()
    meter_ratio = serializers.FloatField(allow_null=True)


class ProfileSerializer(serializers.Serializer):
    time_s = _column(0, 1e10)
    current_a = _column(-1e6, 1e6, required=False, help_text="Positive on charge, held over the interval before.")
    power_w = _column(-1e9, 1e9, required=False, help_text="In place of `current_a`.")
    initial_soc_percent = _Number(0, 100, default=100.0)
    ambient_c = _Number(-50, 100, default=25.0)

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if [len(attrs[key]) for key in ("current_a", "power_w") if key in attrs] != [len(attrs["time_s"])]:
            raise serializers.ValidationError("Give either current_a or power_w, with a value for each time.")
        return attrs


class SimulationSerializer(serializers.Serializer):
    model = serializers.IntegerField()
    simulated = serializers.BooleanField(help_text="Whether the model was fitted to the virtual bench.")
    voltage_v = serializers.ListField(child=serializers.FloatField())
    current_a = serializers.ListField(child=serializers.FloatField())
    soc_percent = serializers.ListField(child=serializers.FloatField())
    temperature_c = serializers.ListField(child=serializers.FloatField())
    cut_off_at_s = serializers.FloatField(allow_null=True)
    warnings = serializers.ListField(child=serializers.CharField())


class FittedModelResource(mixins.RetrieveModelMixin, BatteryResource):
    queryset = FittedModel.objects.prefetch_related("measurements")
    serializer_class = FittedModelSerializer

    @extend_schema(request=FitRequestSerializer, responses={202: OperationSerializer})
    def create(self, request: Request, serial: str) -> Response:
        """Fit a model to its latest capacity tests and characterisations."""
        options = self.validated(FitRequestSerializer)
        return accepted(cell_models.start_fit(battery=self.battery(), **options, actor=self.actor))

    @extend_schema(responses=a_file("application/octet-stream"))
    @action(detail=True)
    def file(self, request: Request, serial: str, pk: str) -> HttpResponse:
        """The model file, for `cellgrade simulate` and `cellgrade soc`."""
        return file_response(storage.load(self.get_object().sha256), f"model-{pk}.json", "application/octet-stream")

    @extend_schema(responses=a_file("application/octet-stream"))
    @action(detail=True)
    def pybamm(self, request: Request, serial: str, pk: str) -> HttpResponse:
        """The parameters of PyBaMM's Thevenin model, as JSON."""
        content = json.dumps(thevenin_parameters(cell_models.load_model(self.get_object()))).encode()
        return file_response(content, f"thevenin-{pk}.json", "application/octet-stream")


class PredictionResource(BatteryActions):
    write_role = Role.VIEWER

    @extend_schema(responses=CurrentModelSerializer)
    @action(detail=True, url_path="model")
    def current(self, request: Request, serial: str) -> Response:
        """Its current model with DC resistances and power capability, or why it has none."""
        status = cell_models.model_status(battery := self.battery())
        body: dict[str, Any] = {"model": status.fitted, "note": status.note, "fit": None, "ratings": [], "meter": None}
        if status.model:
            body |= {"fit": status.model.fit, **cell_models.model_ratings(battery, status.model)}
        return Response(CurrentModelSerializer(body).data)

    @extend_schema(parameters=[RuntimeQuerySerializer], responses=RuntimeSerializer)
    @action(detail=True)
    def runtime(self, request: Request, serial: str) -> Response:
        """How long it will carry a steady load."""
        query = self.validated_query(RuntimeQuerySerializer)
        return Response(RuntimeSerializer(cell_models.battery_runtime(self.battery(), **query)).data)

    @extend_schema(request=PackQuerySerializer, responses=PackRuntimeSerializer)
    @action(detail=True, methods=["post"], url_path="pack-runtime")
    @repeatable
    def pack_runtime(self, request: Request, serial: str) -> Response:
        """How long a pack of such batteries would carry a steady load, and its 1 kHz impedance. Nothing is stored."""
        found = cell_models.pack_runtime(self.battery(), **self.validated(PackQuerySerializer))
        return Response(PackRuntimeSerializer(found).data)

    @extend_schema(request=ProfileSerializer, responses=SimulationSerializer)
    @action(detail=True, methods=["post"])
    @repeatable
    def simulate(self, request: Request, serial: str) -> Response:
        """Its response to a profile of current or power, a value for each time. Nothing is stored."""
        asked = self.validated(ProfileSerializer)
        fitted, model = cell_models.current_model(self.battery())
        load = asked.get("current_a") or asked["power_w"]
        profile = Profile(np.array(asked["time_s"]), np.array(load), is_power="power_w" in asked)
        run, summary = follow(model, profile, asked["initial_soc_percent"], asked["ambient_c"])
        body = plain(run) | plain(summary) | {"model": fitted.pk, "simulated": fitted.simulated}
        return Response(SimulationSerializer(body).data)


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/models", FittedModelResource)
    router.register("batteries", PredictionResource, basename="battery-prediction")
