"""A period's figures, as JSON and as a workbook."""

from typing import Any

from django.http import HttpResponse
from drf_spectacular.utils import extend_schema, extend_schema_serializer
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from cellgrade.figures.periods import CHOICES, choose_period
from cellgrade.figures.results import Figures
from cellgrade.figures.sheets import workbook_response
from cellgrade.figures.totals import FLOWS, STOCK_GRADES, figures_for
from grading.api.base import Resource
from grading.api.schema import a_file
from reports.workbooks import CONTENT_TYPE


class PeriodSerializer(serializers.Serializer):
    period = serializers.ChoiceField(list(CHOICES), required=False, help_text="By default, this month.")
    first_day = serializers.DateField(required=False, help_text="In the site's time zone.")
    last_day = serializers.DateField(required=False, help_text="It belongs to the period. By default, today.")


class AmountSerializer(serializers.Serializer):
    units = serializers.IntegerField()
    cells = serializers.IntegerField()
    modules = serializers.IntegerField()
    packs = serializers.IntegerField()
    rated_kwh = serializers.FloatField()
    measured_kwh = serializers.FloatField(allow_null=True, help_text="Of `units_measured` only.")
    mass_kg = serializers.FloatField(allow_null=True, help_text="It lacks that of `units_without_mass`.")
    units_measured = serializers.IntegerField()
    units_without_mass = serializers.IntegerField()
    units_rated_by_nominal_voltage = serializers.IntegerField(help_text="Their type states no rated energy.")
    units_counted_elsewhere = serializers.IntegerField(help_text="Their kWh and kg count with their whole or parts.")
    units_without_shipment = serializers.IntegerField(help_text="Only marked as shipped or recycled.")
    units_simulated = serializers.IntegerField()


class LineOfTypeSerializer(serializers.Serializer):
    type = serializers.CharField()
    line = serializers.ChoiceField(FLOWS, source="of")
    amount = AmountSerializer()


class StockOfTypeSerializer(serializers.Serializer):
    type = serializers.CharField()
    grade = serializers.ChoiceField(STOCK_GRADES, source="of")
    amount = AmountSerializer()


class LinesSerializer(serializers.Serializer):
    def get_fields(self) -> dict[str, Any]:
        return {line: AmountSerializer() for line in FLOWS}


class StockByGradeSerializer(serializers.Serializer):
    def get_fields(self) -> dict[str, Any]:
        return {grade: AmountSerializer() for grade in STOCK_GRADES}


class PeriodStepSerializer(serializers.Serializer):
    first_day = serializers.DateField()
    lines = LinesSerializer()


class YieldSerializer(serializers.Serializer):
    supplier = serializers.CharField(allow_null=True, allow_blank=True, help_text="Empty: not known.")
    type = serializers.CharField(allow_null=True)
    units = serializers.IntegerField()
    grades = serializers.DictField(child=serializers.IntegerField())
    yield_percent = serializers.FloatField(help_text="The share of the units that is graded A, B or C.")
    rated_kwh = serializers.FloatField()
    energy_yield_percent = serializers.FloatField(help_text="The same share of their rated energy.")
    units_simulated = serializers.IntegerField()


class ChannelUseSerializer(serializers.Serializer):
    channel = serializers.CharField()
    simulated = serializers.BooleanField()
    runs = serializers.IntegerField()
    hours = serializers.FloatField()
    use_percent = serializers.FloatField()


@extend_schema_serializer(many=False)
class FiguresSerializer(serializers.Serializer):
    first_day = serializers.DateField()
    last_day = serializers.DateField()
    time_zone = serializers.CharField()
    closed = serializers.BooleanField(help_text="Its last day is over.")
    complete = serializers.BooleanField(help_text="False while batteries are still being counted. Ask again later.")
    simulated = serializers.BooleanField(help_text="Some of the data is simulated.")
    lines = LinesSerializer()
    lines_by_type = LineOfTypeSerializer(many=True)
    step = serializers.ChoiceField(["day", "week", "month", "year"])
    steps = PeriodStepSerializer(many=True)
    yield_by_supplier = YieldSerializer(many=True)
    yield_by_type = YieldSerializer(many=True)
    yield_by_supplier_and_type = YieldSerializer(many=True)
    stock = StockByGradeSerializer(help_text="At the period's end.")
    stock_by_type = StockOfTypeSerializer(many=True)
    channels = ChannelUseSerializer(many=True)
    channel_use_percent = serializers.FloatField(allow_null=True)


class FiguresResource(Resource):
    pagination_class = None
    filter_backends = ()

    def _figures(self) -> Figures:
        return figures_for(period=choose_period(**self.validated_query(PeriodSerializer)), actor=self.actor)

    @extend_schema(parameters=[PeriodSerializer], responses=FiguresSerializer)
    def list(self, request: Request) -> Response:
        """What was received, tested, graded, sold, returned and recycled; yield, stock and channel use."""
        return Response(FiguresSerializer(self._figures()).data)

    @extend_schema(parameters=[PeriodSerializer], responses=a_file(CONTENT_TYPE))
    @action(detail=False)
    def xlsx(self, request: Request) -> HttpResponse:
        """The period's figures as a workbook."""
        return workbook_response(self._figures())


def register(router: SimpleRouter) -> None:
    router.register("figures", FiguresResource, basename="figures")
