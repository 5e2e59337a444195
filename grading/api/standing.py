"""Whether a battery's grade stands, and whether it may be sold."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BatteryActions
from grading.decision.grades import GRADES
from grading.services.reviews import current_standing


class CodedReasonSerializer(serializers.Serializer):
    code = serializers.CharField()
    text = serializers.CharField()
    values = serializers.DictField()


class StandingSerializer(serializers.Serializer):
    grade = serializers.ChoiceField(GRADES, allow_null=True)
    stands = serializers.BooleanField()
    may_sell = serializers.BooleanField()
    doubts = CodedReasonSerializer(many=True, help_text="Why the grade does not stand.")
    bars = CodedReasonSerializer(many=True, help_text="What else forbids a sale.")


class StandingResource(BatteryActions):
    @extend_schema(responses=StandingSerializer)
    @action(detail=True)
    def standing(self, request: Request, serial: str) -> Response:
        """Whether its grade stands today and it may be sold, and if not, why."""
        found = current_standing(self.battery())
        reasons = {name: [message.as_json() for message in getattr(found, name)] for name in ("doubts", "bars")}
        return Response({"grade": found.grade, "stands": found.stands, "may_sell": found.may_sell, **reasons})


def register(router: SimpleRouter) -> None:
    router.register("batteries", StandingResource, basename="battery-standing")
