"""What triage means for the bench: a battery's next test, and the time that a lot saved."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BatteryActions, LotActions
from instruments.services import triage
from instruments.services.rung_hours import rung_hours


class NextTestSerializer(serializers.Serializer):
    procedure = serializers.CharField()


class SavingSerializer(serializers.Serializer):
    channel_hours_saved = serializers.FloatField(allow_null=True)


class RungHoursSerializer(serializers.Serializer):
    pulses = serializers.FloatField()
    short_curves = serializers.FloatField()
    two_stage = serializers.FloatField()
    other_tests = serializers.FloatField()
    left = serializers.FloatField()


class NextTestResource(BatteryActions):
    @extend_schema(responses=NextTestSerializer)
    @action(detail=True, url_path="next-test")
    def next_test(self, request: Request, serial: str) -> Response:
        """The ladder, if the battery has had no test; else the full test."""
        return Response({"procedure": triage.next_procedure(self.battery())})


class SavingResource(LotActions):
    @extend_schema(responses=SavingSerializer)
    @action(detail=True)
    def screening(self, request: Request, code: str) -> Response:
        """Null if none of the lot's batteries was screened."""
        return Response({"channel_hours_saved": triage.channel_hours_saved(self.get_object())})

    @extend_schema(responses=RungHoursSerializer)
    @action(detail=True, url_path="channel-hours")
    def channel_hours(self, request: Request, code: str) -> Response:
        """The hours spent on each rung of the ladder, and those that the rest of the lot is expected to take."""
        return Response(RungHoursSerializer(rung_hours(self.get_object())).data)


def register(router: SimpleRouter) -> None:
    router.register("batteries", NextTestResource, basename="battery-triage")
    router.register("lots", SavingResource, basename="lot-triage")
