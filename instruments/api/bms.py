"""Asking a station to read a pack's BMS."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BatteryActions
from grading.api.operations import OperationSerializer, accepted
from instruments.models import Instrument
from instruments.services.bms import request_reading


class ReadBmsSerializer(serializers.Serializer):
    instrument = serializers.PrimaryKeyRelatedField(
        queryset=Instrument.objects.all(), help_text="A logger with a `bms-` driver, plugged into this pack."
    )


class LiveBmsResource(BatteryActions):
    @extend_schema(request=ReadBmsSerializer, responses={202: OperationSerializer})
    @action(detail=True, methods=["post"], url_path="read-bms")
    def read_bms(self, request: Request, serial: str) -> Response:
        """Read its BMS live. The operation's result names the `bms_reading`."""
        operation = request_reading(battery=self.battery(), **self.validated(ReadBmsSerializer), actor=self.actor)
        return accepted(operation)


def register(router: SimpleRouter) -> None:
    router.register("batteries", LiveBmsResource, basename="battery-bms")
