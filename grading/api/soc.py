"""State of charge along a stored measurement or an uploaded log."""

from typing import Any

from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from estimation.soc.estimate import INITIAL_UNCERTAINTY_PERCENT, METHODS
from grading.api.base import BatteryActions
from grading.api.idempotency import repeatable
from grading.services.soc import CHART_POINTS, soc_of_measurement, soc_of_upload

MOST_POINTS = 1_000_000


def _column(**options: Any) -> serializers.ListField:
    return serializers.ListField(child=serializers.FloatField(), **options)


class SocOptionsSerializer(serializers.Serializer):
    method = serializers.ChoiceField(METHODS, default="auto")
    initial_soc_percent = serializers.FloatField(
        min_value=0, max_value=100, required=False, help_text="A guess. By default it is read from the voltage."
    )
    initial_uncertainty_percent = serializers.FloatField(
        min_value=0.01, max_value=100, default=INITIAL_UNCERTAINTY_PERCENT, help_text="How far the guess may be out."
    )
    most_points = serializers.IntegerField(
        min_value=2, max_value=MOST_POINTS, default=CHART_POINTS, help_text="Longer answers are thinned evenly."
    )


class SocUploadSerializer(SocOptionsSerializer):
    file = serializers.FileField(allow_empty_file=True)
    column_map = serializers.CharField(default="", allow_blank=True)


class SocSerializer(serializers.Serializer):
    model = serializers.IntegerField()
    simulated = serializers.BooleanField()
    method = serializers.CharField()
    method_reason = serializers.CharField()
    smoothed = serializers.BooleanField(help_text="Whether each row's SOC rests on later rows too.")
    rows = serializers.IntegerField(help_text="Of the log, before thinning.")
    initial_soc_percent = serializers.FloatField()
    final_soc_percent = serializers.FloatField()
    final_uncertainty_percent = serializers.FloatField(allow_null=True)
    residual_v = serializers.FloatField(allow_null=True)
    warnings = serializers.ListField(child=serializers.CharField())
    time_s = _column()
    soc_percent = _column()
    uncertainty_percent = _column(allow_null=True, help_text="Half the 95 % interval. The multi-model method has none.")
    r0_ohm = _column(required=False, help_text="With rls-ekf, as are the next two.")
    r1_ohm = _column(required=False)
    tau1_s = _column(required=False)


class SocResource(BatteryActions):
    @extend_schema(parameters=[SocOptionsSerializer], responses=SocSerializer)
    @action(detail=True, url_path="measurements/(?P<id>[0-9]{1,18})/soc")
    def of_measurement(self, request: Request, serial: str, id: str) -> Response:
        """SOC along a stored measurement, by the battery's current model."""
        measurement = get_object_or_404(self.battery().measurements, pk=id)
        query = self.validated_query(SocOptionsSerializer)
        most_points = query.pop("most_points")
        found = soc_of_measurement(measurement=measurement, **query, actor=self.actor)
        return Response(SocSerializer(found.result(most_points)).data)

    @extend_schema(request={MultiPartParser.media_type: SocUploadSerializer}, responses=SocSerializer)
    @action(detail=True, methods=["post"], url_path="soc")
    @repeatable
    def of_upload(self, request: Request, serial: str) -> Response:
        """SOC along an uploaded log, by the battery's current model. Nothing is stored."""
        battery, upload = self.battery(), self.validated_upload(SocUploadSerializer)
        most_points = upload.pop("most_points")
        found = soc_of_upload(battery=battery, **upload, actor=self.actor)
        return Response(SocSerializer(found.result(most_points)).data)


def register(router: SimpleRouter) -> None:
    router.register("batteries", SocResource, basename="battery-soc")
