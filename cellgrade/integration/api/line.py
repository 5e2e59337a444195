"""The routes of a sorting line: where a scanned battery goes, and which test it gets."""

from collections.abc import Iterable
from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from cellgrade import routing
from cellgrade.corrections import correct_registration
from grading.api.base import BatteryActions, LotActions, Resource
from grading.api.batteries import BatterySerializer
from grading.api.fields import PreparedSlugField
from grading.api.operations import OperationSerializer, accepted
from grading.decision.grades import GRADES
from grading.models import Battery, BatteryType, Lot
from grading.prepared import prepared
from grading.read_cache import caching_reads
from grading.roles import Role
from grading.services.batteries import lock
from grading.services.checklist import find_or_register, record_checklist
from grading.services.reviews import recorded_standings
from grading.services.standing import Standing
from grading.transactions import joined, write_transaction
from instruments.services.jobs import queue_job


@prepared
def _types_named(name: str) -> QuerySet[BatteryType]:
    return BatteryType.objects.filter(name=name)


@prepared
def _lots_coded(code: str) -> QuerySet[Lot]:
    return Lot.objects.filter(code=code).select_related("customer")


class ScanSerializer(serializers.Serializer):
    serial = serializers.CharField(max_length=100)
    type = PreparedSlugField("name", queryset=BatteryType.objects.all(), find=_types_named, required=False)
    lot = PreparedSlugField("code", queryset=Lot.objects.all(), find=_lots_coded, required=False)
    voltage_v = serializers.FloatField(required=False)
    acir_ohm = serializers.FloatField(required=False)
    temperature_c = serializers.FloatField(required=False)
    insulation_ohm = serializers.FloatField(required=False)
    visual_passed = serializers.BooleanField(required=False, allow_null=True)
    incident_passed = serializers.BooleanField(required=False, allow_null=True)
    recall_passed = serializers.BooleanField(required=False, allow_null=True)
    note = serializers.CharField(required=False, allow_blank=True, max_length=2000)
    queue = serializers.BooleanField(default=False, help_text="Queue the next test, if it needs one.")


class NextStepSerializer(serializers.Serializer):
    battery = BatterySerializer()
    step = serializers.ChoiceField(routing.STEPS)
    text = serializers.CharField()
    bin = serializers.ChoiceField([*GRADES, routing.QUARANTINE], allow_null=True)
    procedure = serializers.CharField(allow_null=True, help_text="The test that it needs, or is in.")
    job = serializers.IntegerField(allow_null=True)
    reasons = serializers.ListField(child=serializers.CharField())
    warnings = serializers.ListField(child=serializers.CharField())


class CorrectionSerializer(serializers.Serializer):
    serial = serializers.CharField(max_length=100, required=False)
    type = serializers.SlugRelatedField("name", queryset=BatteryType.objects.all(), required=False)
    lot = serializers.SlugRelatedField("code", queryset=Lot.objects.all(), required=False, allow_null=True)
    manufactured_on = serializers.DateField(required=False, allow_null=True)
    reason = serializers.CharField(max_length=2000)


class LotQueueSerializer(serializers.Serializer):
    procedure = serializers.CharField(default="", allow_blank=True, help_text="Empty: the test that each needs next.")


# Made once, because building a serializer's fields takes longer than a query.
_SCAN, _NEXT_STEP = ScanSerializer(), NextStepSerializer()


def _answer(battery: Battery, ignored: Iterable[str] = (), standing: Standing | None = None) -> dict[str, Any]:
    result = battery.assessment.result if battery.assessment else {}
    warnings = [
        *(f"A scan has no field {name!r}, so that was ignored." for name in ignored),
        *result.get("warnings", ()),
        *result.get("holds", ()),
    ]
    found = {"battery": battery, "reasons": result.get("reasons", []), "warnings": warnings}
    return _NEXT_STEP.to_representation(found | vars(routing.next_step(battery, standing)))


class ScanResource(Resource):
    @extend_schema(request=ScanSerializer, responses={200: NextStepSerializer, 201: NextStepSerializer})
    @write_transaction
    @caching_reads()
    def create(self, request: Request) -> Response:
        """Register the battery if it is new (201), record what was measured, and answer with its bin or next test."""
        # A body of `null` gets its refusal from the usual path.
        scan = dict(self.validated(ScanSerializer) if request.data is None else _SCAN.run_validation(request.data))
        identity = {key: scan.pop(key, None) for key in ("serial", "type", "lot")}
        queue = scan.pop("queue")
        battery, new = joined(find_or_register)(**identity, actor=self.actor)
        joined(record_checklist)(battery=battery, **scan, actor=self.actor)
        standing = None if new else recorded_standings([battery])[battery.pk]
        if queue and (step := routing.next_step(battery, standing)).step == "test":
            queue_job(battery=battery, procedure=str(step.procedure), actor=self.actor)
        lock(battery)
        ignored = sorted(set(request.data) - set(ScanSerializer._declared_fields))
        return Response(_answer(battery, ignored, standing), status=201 if new else 200)


class NextStepResource(BatteryActions):
    @extend_schema(responses=NextStepSerializer)
    @action(detail=True, url_path="next-step")
    def next_step(self, request: Request, serial: str) -> Response:
        """Its bin or its next test, as a scan would answer."""
        return Response(_answer(self.battery()))


class CorrectionResource(BatteryActions):
    write_role = Role.ENGINEER

    @extend_schema(request=CorrectionSerializer, responses=BatterySerializer)
    @action(detail=True, methods=["post"])
    def correct(self, request: Request, serial: str) -> Response:
        """Put right a serial, type, lot or date of manufacture, and assess the battery again."""
        battery = self.battery()
        correct_registration(battery=battery, **self.validated(CorrectionSerializer), actor=self.actor)
        return Response(BatterySerializer(battery).data)


class LotQueueResource(LotActions):
    @extend_schema(request=LotQueueSerializer, responses={202: OperationSerializer})
    @action(detail=True, methods=["post"])
    def queue(self, request: Request, code: str) -> Response:
        """Queue a test for the lot's batteries that have passed their checklist."""
        lot = self.get_object()
        return accepted(routing.start_queueing_lot(lot=lot, **self.validated(LotQueueSerializer), actor=self.actor))


def register(router: SimpleRouter) -> None:
    router.register("scans", ScanResource, basename="scan")
    router.register("batteries", NextStepResource, basename="battery-routing")
    router.register("batteries", CorrectionResource, basename="battery-registration")
    router.register("lots", LotQueueResource, basename="lot-routing")
