"""Channels and the site's own procedures."""

from rest_framework import mixins, serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.roles import Role
from instruments.models import Channel, StoredProcedure
from instruments.services.procedures import add_procedure


class ChannelSerializer(serializers.ModelSerializer):
    station = serializers.CharField(source="station.name")

    class Meta:
        model = Channel
        fields = ["id", "station", "name", "max_voltage_v", "max_current_a", "max_power_w", "enabled", "alarm"]


class ProcedureSerializer(serializers.ModelSerializer):
    class Meta:
        model = StoredProcedure
        fields = ["id", "name", "version", "definition", "created_at"]


class ChannelResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = Channel.objects.select_related("station")
    serializer_class = ChannelSerializer


class ProcedureResource(mixins.ListModelMixin, Resource):
    queryset = StoredProcedure.objects.all()
    serializer_class = ProcedureSerializer
    write_role = Role.ENGINEER

    def create(self, request: Request) -> Response:
        """Add a procedure, or the next version of one."""
        procedure = add_procedure(**self.validated(ProcedureSerializer), actor=self.actor)
        return Response(ProcedureSerializer(procedure).data, status=201)


def register(router: SimpleRouter) -> None:
    router.register("channels", ChannelResource)
    router.register("procedures", ProcedureResource)
