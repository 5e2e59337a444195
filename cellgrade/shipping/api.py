"""Shipments and returns."""

from typing import Any

import django_filters
from django.db.models import Count, Q, QuerySet
from django.http import FileResponse
from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from cellgrade.shipping import dispatching, returns, services
from cellgrade.shipping.fitness import cautions
from cellgrade.shipping.models import Shipment, ShipmentItem
from cellgrade.shipping.papers.archive import papers_response
from grading.api.base import BATTERY_PREFIX, BatteryActions, BatteryResource, Resource
from grading.api.batteries import BatterySerializer
from grading.api.idempotency import repeatable
from grading.api.operations import OperationSerializer, accepted
from grading.api.schema import a_file
from grading.decision.grades import GRADES
from grading.models import BatteryType, Customer, Lot


def _serials(**options: Any) -> serializers.ListField:
    serial = serializers.CharField(max_length=100)
    return serializers.ListField(child=serial, required=False, min_length=1, max_length=services.MOST_ITEMS, **options)


class ShipmentSerializer(serializers.ModelSerializer):
    customer = serializers.SlugRelatedField("name", queryset=Customer.objects.all())
    batteries = serializers.IntegerField(read_only=True, help_text="How many, not counting their parts.")

    class Meta:
        model = Shipment
        exclude = ["id"]


class ShipmentItemSerializer(serializers.ModelSerializer):
    shipment = serializers.CharField(source="shipment.number")
    serial = serializers.CharField(source="battery.serial")
    packed_in = serializers.CharField(source="packed_in.serial", allow_null=True)
    certificate = serializers.CharField(source="certificate.number", allow_null=True)

    class Meta:
        model = ShipmentItem
        exclude = ["id", "battery"]


class ShipmentDetailSerializer(ShipmentSerializer):
    items = ShipmentItemSerializer(source="loose_items", many=True, help_text="Without their parts: see items/.")
    problems = serializers.DictField(child=serializers.CharField(), help_text="What stops its dispatch, by serial.")
    warnings = serializers.ListField(child=serializers.CharField())


class AmendmentSerializer(ShipmentSerializer):
    class Meta:
        model = Shipment
        fields = ["customer", "reference"]


class NewItemsSerializer(serializers.Serializer):
    serial = serializers.CharField(max_length=100, required=False)
    serials = _serials(help_text="Several, of which all are added or none.")

    def validate(self, data: dict[str, Any]) -> dict[str, Any]:
        if not data:
            raise serializers.ValidationError({"serial": "Give a serial, or a list of serials."})
        return data


class AddedSerializer(serializers.Serializer):
    items = ShipmentItemSerializer(many=True, help_text="Those that were asked for, with their parts.")
    warnings = serializers.ListField(child=serializers.CharField())


class PickSerializer(serializers.Serializer):
    type = serializers.SlugRelatedField("name", queryset=BatteryType.objects.all())
    quantity = serializers.IntegerField(min_value=1, max_value=services.MOST_ITEMS)
    grade = serializers.ChoiceField(GRADES, required=False)
    lot = serializers.SlugRelatedField("code", queryset=Lot.objects.all(), required=False)
    min_soh_percent = serializers.FloatField(required=False, min_value=0, max_value=200)


class DamageDecisionSerializer(serializers.Serializer):
    decision = serializers.ChoiceField(ShipmentItem.Decision.choices)
    note = serializers.CharField(max_length=2000, required=False, allow_blank=True)
    serials = _serials(help_text="Left out: all that await a decision.")


class ReturnSerializer(serializers.Serializer):
    reason = serializers.CharField(max_length=2000)
    location = serializers.CharField(max_length=200, required=False, allow_blank=True)


class ShipmentReturnSerializer(ReturnSerializer):
    serials = _serials(help_text="Left out: all that are still out.")


class ShipmentFilter(django_filters.FilterSet):
    battery = django_filters.CharFilter("items__battery__serial")


def _items() -> QuerySet[ShipmentItem]:
    return ShipmentItem.objects.select_related("shipment", "battery", "packed_in", "certificate")


def _added(shipment: Shipment, serials: list[str]) -> Response:
    items = _items().filter(Q(battery__serial__in=serials) | Q(packed_in__serial__in=serials), shipment=shipment)
    return Response(AddedSerializer({"items": items, "warnings": cautions(shipment)}).data, status=201)


class ShipmentResource(mixins.ListModelMixin, Resource):
    queryset = Shipment.objects.select_related("customer").annotate(
        batteries=Count("items", filter=Q(items__packed_in=None), distinct=True)
    )
    serializer_class = ShipmentSerializer
    filterset_class = ShipmentFilter
    lookup_field = "number"
    lookup_value_regex = "[^/]+"

    def _shown(self, number: str, status: int = 200) -> Response:
        shipment = get_object_or_404(self.get_queryset(), number=number)
        refused = services.inspect_draft(shipment)
        items = list(_items().filter(shipment=shipment, packed_in=None))
        problems = {item.battery.serial: refused[item.battery_id] for item in items if item.battery_id in refused}
        vars(shipment).update(loose_items=items, batteries=len(items), problems=problems, warnings=cautions(shipment))
        return Response(ShipmentDetailSerializer(shipment).data, status=status)

    @extend_schema(request=ShipmentSerializer, responses={201: ShipmentDetailSerializer})
    def create(self, request: Request) -> Response:
        shipment = services.create_shipment(**self.validated(ShipmentSerializer), actor=self.actor)
        return self._shown(shipment.number, 201)

    @extend_schema(responses=ShipmentDetailSerializer)
    def retrieve(self, request: Request, number: str) -> Response:
        return self._shown(number)

    @extend_schema(request=AmendmentSerializer, responses=ShipmentDetailSerializer)
    def partial_update(self, request: Request, number: str) -> Response:
        """Change a draft's customer or reference."""
        details = self.validated(AmendmentSerializer, partial=True)
        services.amend_shipment(shipment=self.get_object(), **details, actor=self.actor)
        return self._shown(number)

    @extend_schema(request=PickSerializer, responses={201: AddedSerializer})
    @action(detail=True, methods=["post"])
    def pick(self, request: Request, number: str) -> Response:
        """Add that many batteries that may go in it, oldest first, or none."""
        shipment = self.get_object()
        picked = services.pick_items(shipment=shipment, **self.validated(PickSerializer), actor=self.actor)
        return _added(shipment, picked.serials)

    @extend_schema(request=None, responses={202: OperationSerializer})
    @action(detail=True, methods=["post"])
    def certify(self, request: Request, number: str) -> Response:
        """Issue the documents that its batteries lack, in the background."""
        return accepted(dispatching.start_certifying(shipment=self.get_object(), actor=self.actor))

    @extend_schema(request=DamageDecisionSerializer, responses=ShipmentDetailSerializer)
    @action(detail=True, methods=["post"], write_role=services.DECIDING_ROLE)
    def decide(self, request: Request, number: str) -> Response:
        """Decide, in your name, whether batteries count as damaged for transport."""
        decision = self.validated(DamageDecisionSerializer)
        services.decide_damage(shipment=self.get_object(), **decision, actor=self.actor)
        return self._shown(number)

    # Not named `dispatch`, since that method of a view handles every request.
    @extend_schema(request=None, responses={200: ShipmentDetailSerializer, 202: OperationSerializer})
    @action(detail=True, methods=["post"], url_path="dispatch", url_name="dispatch")
    @repeatable
    def send_off(self, request: Request, number: str) -> Response:
        """Check every battery again and send them all, or none. A sale first gets the certificates that it lacks.

        Over 500 batteries, or 100 missing certificates, are dispatched in the background.
        """
        operation = dispatching.dispatch(shipment=self.get_object(), actor=self.actor)
        return accepted(operation) if operation else self._shown(number)

    @extend_schema(request=None, responses=ShipmentDetailSerializer)
    @action(detail=True, methods=["post"])
    def cancel(self, request: Request, number: str) -> Response:
        """Give up a draft, which frees its batteries."""
        services.cancel_shipment(shipment=self.get_object(), actor=self.actor)
        return self._shown(number)

    @extend_schema(
        request=ShipmentReturnSerializer, responses={200: ShipmentDetailSerializer, 202: OperationSerializer}
    )
    @action(detail=True, methods=["post"], url_path="return", url_name="return")
    def take_back(self, request: Request, number: str) -> Response:
        """Record the return of some of its batteries, or of all. Over 100 are recorded in the background."""
        given = self.validated(ShipmentReturnSerializer)
        taken = returns.return_items(shipment=self.get_object(), **given, actor=self.actor)
        return self._shown(number) if isinstance(taken, int) else accepted(taken)

    @extend_schema(responses=a_file("application/zip"))
    @action(detail=True, url_name="papers-documents")
    def documents(self, request: Request, number: str) -> FileResponse:
        """Its packing list, with certificates and test records or, for a recycler, a transfer note."""
        return papers_response(self.get_object(), self.actor)


class ShipmentItemResource(mixins.ListModelMixin, Resource):
    """A shipment's batteries, and their parts."""

    queryset = _items()
    serializer_class = ShipmentItemSerializer
    lookup_field = "serial"
    lookup_value_regex = "[^/]+"

    def shipment(self) -> Shipment:
        return get_object_or_404(Shipment, number=self.kwargs["number"])

    def get_queryset(self) -> QuerySet[Any]:
        items = super().get_queryset()
        return items if getattr(self, "swagger_fake_view", False) else items.filter(shipment=self.shipment())

    @extend_schema(request=NewItemsSerializer, responses={201: AddedSerializer})
    def create(self, request: Request, number: str) -> Response:
        """Add a battery with its parts. One that may not go, or is there already, is refused with 409 and why."""
        shipment, given = self.shipment(), self.validated(NewItemsSerializer)
        serials = [*filter(None, [given.get("serial")]), *given.get("serials", ())]
        services.add_serials(shipment=shipment, serials=serials, actor=self.actor)
        return _added(shipment, serials)

    @extend_schema(request=None, responses={204: None})
    def destroy(self, request: Request, number: str, serial: str) -> Response:
        """Take a battery out of a draft."""
        services.remove_item(shipment=self.shipment(), battery=self.battery(), actor=self.actor)
        return Response(status=204)


class ReturnResource(BatteryActions):
    @extend_schema(request=ReturnSerializer, responses=BatterySerializer)
    @action(detail=True, methods=["post"], url_path="return", url_name="return")
    def take_back(self, request: Request, serial: str) -> Response:
        """Take it back with its parts. Its certificate is flagged, and it needs a new inspection and a new test."""
        returns.return_battery(battery=self.battery(), **self.validated(ReturnSerializer), actor=self.actor)
        return Response(BatterySerializer(self.battery()).data)


class BatteryShipmentsResource(BatteryResource):
    """Each shipment that one battery is or was in."""

    queryset = _items()
    serializer_class = ShipmentItemSerializer


def register(router: SimpleRouter) -> None:
    router.register("shipments", ShipmentResource)
    router.register("shipments/(?P<number>[^/]+)/items", ShipmentItemResource)
    router.register("batteries", ReturnResource, basename="battery-shipping")
    router.register(f"{BATTERY_PREFIX}/shipments", BatteryShipmentsResource, basename="battery-shipment")
