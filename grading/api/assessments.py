"""Assessments of a battery, and the policies under which they are made."""

from drf_spectacular.utils import extend_schema, extend_schema_serializer
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.exceptions import NotFound
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BATTERY_PREFIX, BatteryResource, Resource
from grading.decision.grades import GRADES
from grading.models import Assessment, Lot, Policy
from grading.roles import Role
from grading.services import assessments, policies
from grading.services.recomputing import recompute


class AssessmentSerializer(serializers.ModelSerializer):
    policy = serializers.CharField(read_only=True)
    approved_by = serializers.CharField(source="approval.approved_by", read_only=True, allow_null=True)

    class Meta:
        model = Assessment
        exclude = ["battery"]


class OverrideSerializer(serializers.Serializer):
    grade = serializers.ChoiceField(GRADES)
    reason = serializers.CharField()


class RecomputedSerializer(serializers.Serializer):
    differences = serializers.ListField(child=serializers.CharField())


class PolicySerializer(serializers.ModelSerializer):
    name = serializers.CharField(max_length=100)
    rules = serializers.JSONField()

    class Meta:
        model = Policy
        fields = ["id", "name", "version", "rules", "note", "created_at", "adopted_at"]
        validators: list[object] = []


@extend_schema_serializer(component_name="PolicyPreview")
class PreviewSerializer(serializers.Serializer):
    lot = serializers.SlugRelatedField("code", queryset=Lot.objects.all(), write_only=True)
    batteries = serializers.ListField(child=serializers.DictField(), read_only=True)


class AssessmentResource(mixins.RetrieveModelMixin, BatteryResource):
    queryset = Assessment.objects.select_related("policy", "approval")
    serializer_class = AssessmentSerializer

    @extend_schema(request=None, responses={200: AssessmentSerializer})
    def create(self, request: Request, serial: str) -> Response:
        """Assess again, as after a change of policy or type. New evidence is assessed by itself."""
        return Response(AssessmentSerializer(assessments.assess(battery=self.battery(), actor=self.actor)).data)

    @action(detail=False)
    def current(self, request: Request, serial: str) -> Response:
        assessment = self.battery().assessment
        if assessment is None:
            raise NotFound(f"{serial} has no evidence to assess yet.")
        return Response(AssessmentSerializer(assessment).data)

    @extend_schema(request=OverrideSerializer)
    @action(detail=False, methods=["post"], write_role=Role.ENGINEER)
    def override(self, request: Request, serial: str) -> Response:
        assessments.override_grade(battery=self.battery(), **self.validated(OverrideSerializer), actor=self.actor)
        return self.current(request, serial)

    @extend_schema(responses=RecomputedSerializer)
    @action(detail=True)
    def recomputed(self, request: Request, serial: str, pk: str) -> Response:
        """How the stored result differs from one computed afresh from the stored evidence."""
        return Response({"differences": recompute(self.get_object())})

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def approve(self, request: Request, serial: str, pk: str) -> Response:
        assessments.approve(assessment=self.get_object(), actor=self.actor)
        return self.retrieve(request)


class PolicyResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = Policy.objects.all()
    serializer_class = PolicySerializer
    write_role = Role.ENGINEER

    def create(self, request: Request) -> Response:
        """Draft the next version. Rules that are left out take their default."""
        policy = policies.create_policy(**self.validated(PolicySerializer), actor=self.actor)
        return Response(PolicySerializer(policy).data, status=201)

    @extend_schema(request=PreviewSerializer, responses=PreviewSerializer)
    @action(detail=True, methods=["post"])
    def preview(self, request: Request, pk: str) -> Response:
        """How a lot's grades would change under this version."""
        changes = policies.preview_policy(policy=self.get_object(), **self.validated(PreviewSerializer))
        return Response({"batteries": changes})

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def adopt(self, request: Request, pk: str) -> Response:
        policies.adopt_policy(policy=self.get_object(), actor=self.actor)
        return self.retrieve(request)


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/assessments", AssessmentResource)
    router.register("policies", PolicyResource)
