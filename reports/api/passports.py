"""A battery's passport status, its predecessors, and the IDTA 02035 export."""

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BatteryActions
from grading.roles import Role
from reports.models import PassportEntry
from reports.passports.history import declare_status
from reports.passports.idta import idta_passport_of
from reports.passports.predecessors import MOST_CHARACTERS, RELATIONS, link_passport, withdraw_link
from reports.passports.record import record_of

_STATUSES = PassportEntry.Status.values


class PassportEntrySerializer(serializers.Serializer):
    status = serializers.ChoiceField(_STATUSES, allow_null=True)
    basis = serializers.ChoiceField(PassportEntry.Basis.values)
    reason = serializers.CharField()
    at = serializers.DateTimeField(allow_null=True)
    by = serializers.CharField(allow_null=True)
    values = serializers.DictField(allow_null=True, help_text="Those of its assessment at that time.")


class PredecessorSerializer(serializers.Serializer):
    relation = serializers.ChoiceField(RELATIONS)
    serial = serializers.CharField()
    manufacturer = serializers.CharField(allow_null=True)
    model = serializers.CharField()
    passports = serializers.ListField(child=serializers.CharField())
    of = serializers.CharField(help_text="The serial of the battery that it is a donor or a part of.")


class PassportHistorySerializer(serializers.Serializer):
    status = serializers.ChoiceField(_STATUSES, allow_null=True)
    history = PassportEntrySerializer(many=True, help_text="Oldest first.")
    predecessors = PredecessorSerializer(many=True)


class DeclarationSerializer(serializers.Serializer):
    status = serializers.ChoiceField(_STATUSES)
    reason = serializers.CharField(max_length=2000)


class PassportLinkSerializer(serializers.Serializer):
    identifier = serializers.CharField(
        max_length=MOST_CHARACTERS, help_text="The web address in its QR code, or a URN."
    )


class LinkWithdrawalSerializer(PassportLinkSerializer):
    reason = serializers.CharField(max_length=2000)


class PassportResource(BatteryActions):
    def _history(self) -> Response:
        record = record_of(self.battery())
        shared = record.shared_members()
        return Response(
            {"status": record.status, "history": shared["statusHistory"], "predecessors": shared["predecessors"]}
        )

    @extend_schema(responses=OpenApiTypes.OBJECT)
    @action(detail=True, url_path="passport/idta")
    def idta(self, request: Request, serial: str) -> Response:
        """Input for a passport, as the payloads of IDTA 02035, and a list of what is missing."""
        return Response(idta_passport_of(self.battery()))

    @extend_schema(responses=PassportHistorySerializer)
    @action(detail=True, url_path="passport/history")
    def history(self, request: Request, serial: str) -> Response:
        """Its passport status, each change with the values at that time, and its predecessors."""
        return self._history()

    @extend_schema(request=DeclarationSerializer, responses=PassportHistorySerializer)
    @action(detail=True, methods=["post"], url_path="passport/declare", write_role=Role.ENGINEER)
    def declare(self, request: Request, serial: str) -> Response:
        """Declare its passport status, and that of its parts. For engineers."""
        declare_status(battery=self.battery(), actor=self.actor, **self.validated(DeclarationSerializer))
        return self._history()

    @extend_schema(request=PassportLinkSerializer, responses=PassportHistorySerializer)
    @action(detail=True, methods=["post"], url_path="passport/link")
    def link(self, request: Request, serial: str) -> Response:
        """Record a passport that it had before it came here."""
        link_passport(battery=self.battery(), actor=self.actor, **self.validated(PassportLinkSerializer))
        return self._history()

    @extend_schema(request=LinkWithdrawalSerializer, responses=PassportHistorySerializer)
    @action(detail=True, methods=["post"], url_path="passport/unlink", write_role=Role.ENGINEER)
    def unlink(self, request: Request, serial: str) -> Response:
        """Withdraw a mistaken link. For engineers."""
        withdraw_link(battery=self.battery(), actor=self.actor, **self.validated(LinkWithdrawalSerializer))
        return self._history()


def register(router: SimpleRouter) -> None:
    router.register("batteries", PassportResource, basename="battery-passport")
