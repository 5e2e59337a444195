"""Battery types, customers and lots."""

import copy
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.operations import OperationSerializer, accepted
from grading.models import BatteryType, Customer, Lot
from grading.models.batteries import BASELINE_FIELDS, StandInBasis
from grading.roles import Role
from grading.services import audit, battery_types
from grading.services.assessments import start_approving_lot, start_assessing_lot
from grading.services.customers import save_customer
from grading.services.lots import save_lot


class BatteryTypeSerializer(serializers.ModelSerializer):
    limits_unconfirmed = serializers.BooleanField(read_only=True, help_text="No test starts, and no grade is final.")

    class Meta:
        model = BatteryType
        exclude = ["id", "revision"]

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        """A changed baseline resistance loses its source, unless one is given. A PUT that repeats it gives none."""
        for ohm, source in BASELINE_FIELDS.values() if self.instance else ():
            old_ohm, old_source = getattr(self.instance, ohm), getattr(self.instance, source)
            restated = source in attrs and (self.partial or attrs[source] != old_source)
            if attrs.get(ohm, old_ohm) != old_ohm and not restated:
                attrs[source] = ""
        return attrs


class StandInSerializer(serializers.Serializer):
    basis = serializers.ChoiceField(StandInBasis.choices, allow_blank=True, help_text="Empty withdraws the choice.")
    quantity = serializers.ChoiceField(list(BASELINE_FIELDS), required=False, help_text="For stock and limit.")
    ohm = serializers.FloatField(required=False, help_text="For limit: the highest resistance for grade A.")
    reason = serializers.CharField(required=False, help_text="For limit and unjudged. Certificates print it.")


class CustomerSerializer(serializers.ModelSerializer):
    class Meta:
        model = Customer
        exclude = ["id"]


class LotSerializer(serializers.ModelSerializer):
    customer = serializers.SlugRelatedField("name", queryset=Customer.objects.all(), required=False, allow_null=True)

    class Meta:
        model = Lot
        exclude = ["id", "revision"]


class AuditedResource(
    mixins.ListModelMixin, mixins.RetrieveModelMixin, mixins.CreateModelMixin, mixins.UpdateModelMixin, Resource
):
    lookup_value_regex = "[^/]+"

    def perform_create(self, serializer: Any) -> None:
        record = copy.copy(serializer.instance) or serializer.Meta.model()
        for name, value in serializer.validated_data.items():
            setattr(record, name, value)
        self.store(record)
        serializer.instance = record

    def store(self, record: Any) -> None:
        audit.save_record(record, actor=self.actor)

    def perform_update(self, serializer: Any) -> None:
        self.perform_create(serializer)


class BatteryTypeResource(AuditedResource):
    queryset = BatteryType.objects.all()
    serializer_class = BatteryTypeSerializer
    lookup_field = "name"
    write_role = Role.ENGINEER

    @extend_schema(request=None)
    @action(detail=True, methods=["post"], url_path="confirm-limits")
    def confirm_limits(self, request: Request, name: str) -> Response:
        """Confirm a ready-made type's rating and limits as they now stand."""
        battery_types.confirm_limits(kind=self.get_object(), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=StandInSerializer)
    @action(detail=True, methods=["post"], url_path="stand-in")
    def stand_in(self, request: Request, name: str) -> Response:
        """Choose how resistance is judged without a value when new."""
        battery_types.set_stand_in(kind=self.get_object(), **self.validated(StandInSerializer), actor=self.actor)
        return self.retrieve(request)


class CustomerResource(AuditedResource):
    queryset = Customer.objects.all()
    serializer_class = CustomerSerializer
    lookup_field = "name"

    def store(self, record: Any) -> None:
        save_customer(customer=record, actor=self.actor)


class LotResource(AuditedResource):
    queryset = Lot.objects.select_related("customer")
    serializer_class = LotSerializer
    lookup_field = "code"
    filterset_fields = {"customer__name": ["exact"], "supplier": ["exact"], "received_on": ["gte", "lte"]}

    def store(self, record: Any) -> None:
        save_lot(lot=record, actor=self.actor)

    @extend_schema(request=None, responses={202: OperationSerializer})
    @action(detail=True, methods=["post"])
    def assess(self, request: Request, code: str) -> Response:
        """Assess every battery of the lot again, in the background."""
        return accepted(start_assessing_lot(lot=self.get_object(), actor=self.actor))

    @extend_schema(request=None, responses={202: OperationSerializer})
    @action(detail=True, methods=["post"])
    def approve(self, request: Request, code: str) -> Response:
        """Approve every final grade of the lot, in the background."""
        return accepted(start_approving_lot(lot=self.get_object(), actor=self.actor))


def register(router: SimpleRouter) -> None:
    router.register("battery-types", BatteryTypeResource)
    router.register("customers", CustomerResource)
    router.register("lots", LotResource)
