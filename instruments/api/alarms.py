"""Alarms, interlocks, and where alarms are sent."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.catalogue import AuditedResource
from grading.roles import Role
from instruments.api.equipment import OfStationSerializer, instrument_field
from instruments.models import Alarm, Alerting, Interlock
from instruments.services.alarms import acknowledge_alarm
from instruments.services.alerting import save_alerting, send_test_mail


class AlarmSerializer(serializers.ModelSerializer):
    station = serializers.CharField(source="station.name")

    class Meta:
        model = Alarm
        fields = [
            "id", "code", "message", "station", "channel", "interlock", "locks", "raised_at", "ended_at",
            "acknowledged_at", "acknowledged_by", "mailed_at",
        ]  # fmt: skip


class InterlockSerializer(OfStationSerializer):
    logger = instrument_field()

    class Meta:
        model = Interlock
        fields = ["id", "station", "name", "kind", "logger", "input", "safe_from_v", "safe_to_v", "enabled", "state"]


class AlertingSerializer(serializers.ModelSerializer):
    class Meta:
        model = Alerting
        exclude = ["id", "mail_due_at"]
        extra_kwargs: dict[str, Any] = {"smtp_password": {"write_only": True, "trim_whitespace": False}}


class AlarmResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = Alarm.objects.select_related("station")
    serializer_class = AlarmSerializer

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def acknowledge(self, request: Request, pk: str) -> Response:
        """Say that a person has seen it, which stops its e-mails. A locked channel stays locked."""
        acknowledge_alarm(alarm=self.get_object(), actor=self.actor)
        return self.retrieve(request)


class InterlockResource(AuditedResource):
    queryset = Interlock.objects.select_related("station")
    serializer_class = InterlockSerializer
    lookup_value_regex = Resource.lookup_value_regex
    write_role = Role.ENGINEER


class AlertingResource(Resource):
    queryset = Alerting.objects.all()
    serializer_class = AlertingSerializer
    read_role = write_role = Role.ADMINISTRATOR

    @action(detail=False, url_path="settings", pagination_class=None, filter_backends=[])
    def current(self, request: Request) -> Response:
        """Where alarms and the heartbeat go, and how sending last went."""
        return Response(AlertingSerializer(Alerting.current()).data)

    @current.mapping.patch
    def change(self, request: Request) -> Response:
        """Change where alarms and the heartbeat go."""
        alerting = Alerting.current()
        changes = self.validated(AlertingSerializer, partial=True)
        for name, value in changes.items():
            setattr(alerting, name, value)
        save_alerting(alerting=alerting, password_given="smtp_password" in changes, actor=self.actor)
        return self.current(request)

    @extend_schema(request=None)
    @action(detail=False, methods=["post"])
    def test(self, request: Request) -> Response:
        """Send a test e-mail. It answers 409 with the reason if the mail server does not take it."""
        send_test_mail(actor=self.actor)
        return self.current(request)


def register(router: SimpleRouter) -> None:
    router.register("alarms", AlarmResource)
    router.register("interlocks", InterlockResource)
    router.register("alerting", AlertingResource)
