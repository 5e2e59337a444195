"""Proposing packs, accepting them, and the lineage of those that were built."""

from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.parsers import JSONParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from estimation.errors import InputError
from estimation.matching.stock import ADVISED, Tolerances
from grading.api.base import BatteryActions, Resource
from grading.api.operations import OperationSerializer, accepted
from grading.api.schema import a_file
from grading.decision.grades import REUSE_GRADES
from grading.downloads import file_response
from grading.models import BatteryType, Lot
from grading.models.packs import PackMember, PackProposal, ProposedPack
from grading.roles import Role
from grading.services import matching, packs


def _limit(default: float | None) -> serializers.FloatField:
    return serializers.FloatField(min_value=0, max_value=1e6, allow_null=True, default=default)


class TolerancesSerializer(serializers.Serializer):
    """How far a pack's highest value may exceed its lowest. Null sets no limit."""

    capacity_percent = _limit(ADVISED.capacity_percent)
    resistance_percent = _limit(ADVISED.resistance_percent)
    self_discharge_points = _limit(ADVISED.self_discharge_points)
    grade_steps = serializers.IntegerField(min_value=0, max_value=2, allow_null=True, default=ADVISED.grade_steps)
    outlook_percent = _limit(ADVISED.outlook_percent)


class ProposingSerializer(serializers.Serializer):
    type = serializers.SlugRelatedField(slug_field="name", queryset=BatteryType.objects.all())
    series = serializers.IntegerField(min_value=1, max_value=matching.MOST_IN_SERIES_OR_PARALLEL)
    parallel = serializers.IntegerField(min_value=1, max_value=matching.MOST_IN_SERIES_OR_PARALLEL)
    tolerances = TolerancesSerializer(required=False)
    lot = serializers.SlugRelatedField(slug_field="code", queryset=Lot.objects.all(), required=False, allow_null=True)
    lowest_grade = serializers.ChoiceField(REUSE_GRADES, default="C")
    measured_only = serializers.BooleanField(default=False)
    most_packs = serializers.IntegerField(min_value=1, max_value=1_000_000, allow_null=True, default=None)
    simulated = serializers.BooleanField(default=False)


class ProposedPackSerializer(serializers.ModelSerializer):
    battery = serializers.CharField(source="battery.serial", allow_null=True)

    class Meta:
        model = ProposedPack
        fields = ["number", "battery", "prediction", "cells"]


class ProposalSummarySerializer(serializers.ModelSerializer):
    type = serializers.CharField(source="type.name")
    lot = serializers.CharField(source="lot.code", allow_null=True)

    class Meta:
        model = PackProposal
        exclude = ["leftovers"]


class ProposalSerializer(ProposalSummarySerializer):
    packs = ProposedPackSerializer(many=True)

    class Meta:
        model = PackProposal
        fields = "__all__"


class ChosenPackSerializer(serializers.Serializer):
    number = serializers.IntegerField()
    serial = serializers.CharField(max_length=100, default="", allow_blank=True)


class AcceptanceSerializer(serializers.Serializer):
    packs = ChosenPackSerializer(many=True, required=False, help_text="By default, all that are not yet accepted.")


class MemberSerializer(serializers.ModelSerializer):
    pack = serializers.CharField(source="pack.serial")
    cell = serializers.CharField(source="cell.serial")

    class Meta:
        model = PackMember
        fields = ["pack", "cell", "group", "released_at"]


class ReleaseSerializer(serializers.Serializer):
    reason = serializers.CharField(max_length=2000)


class ProposalResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = PackProposal.objects.select_related("type", "lot")
    filterset_fields = ["type__name", "lot__code"]
    parser_classes = [JSONParser]

    def get_serializer_class(self) -> type[serializers.BaseSerializer]:
        return ProposalSummarySerializer if self.action == "list" else ProposalSerializer

    @extend_schema(request=ProposingSerializer, responses={202: OperationSerializer})
    def create(self, request: Request) -> Response:
        """Match the graded stock of one type. The result names the new `proposal`."""
        wanted = self.validated(ProposingSerializer)
        tolerances = Tolerances(**wanted.pop("tolerances", vars(ADVISED)))
        return accepted(matching.start_proposing(**wanted, tolerances=tolerances, actor=self.actor))

    @extend_schema(request=AcceptanceSerializer)
    @action(detail=True, methods=["post"])
    def accept(self, request: Request, pk: str) -> Response:
        """Reserve the cells and register the packs: all of them, or none."""
        chosen = self.validated(AcceptanceSerializer).get("packs")
        serials = None if chosen is None else {pack["number"]: pack["serial"] for pack in chosen}
        if serials and len(serials) < len(chosen):
            raise InputError("A pack is listed twice.")
        packs.accept_packs(proposal=self.get_object(), serials=serials, actor=self.actor)
        return self.retrieve(request)

    @extend_schema(responses=a_file("text/csv"))
    @action(detail=True, url_path="pick-list")
    def pick_list(self, request: Request, pk: str) -> HttpResponse:
        return file_response(matching.pick_list_csv(self.get_object()), f"pick-list-{pk}.csv", "text/csv")


class MemberResource(mixins.ListModelMixin, Resource):
    """Which cell went into which pack."""

    queryset = PackMember.objects.select_related("pack", "cell")
    serializer_class = MemberSerializer
    filterset_fields = ["pack__serial", "cell__serial"]


class BuiltPackResource(BatteryActions):
    write_role = Role.ENGINEER

    @extend_schema(request=ReleaseSerializer, responses={204: None})
    @action(detail=True, methods=["post"], url_path="release-cells")
    def release_cells(self, request: Request, serial: str) -> Response:
        """Give up a pack built here and return its cells to stock."""
        packs.release_pack(pack=self.battery(), **self.validated(ReleaseSerializer), actor=self.actor)
        return Response(status=204)


def register(router: SimpleRouter) -> None:
    router.register("pack-proposals", ProposalResource)
    router.register("pack-members", MemberResource)
    router.register("batteries", BuiltPackResource, basename="built-pack")
