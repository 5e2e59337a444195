"""Locations, and doing one thing to many batteries."""

from typing import Any

from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django_filters import CharFilter, FilterSet
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.parsers import JSONParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from cellgrade.routing import start_queueing
from grading.api.base import Resource
from grading.api.batteries import BatteriesResource
from grading.api.catalogue import AuditedResource
from grading.api.filters import ListFilters
from grading.api.idempotency import repeatable
from grading.api.operations import OperationSerializer, accepted
from grading.api.schema import a_file
from grading.models import Battery, Location
from grading.roles import Role
from grading.services import group_work, locations, selections
from grading.services.moves import move_batteries
from reports.lists import LIST_FILES
from reports.location_labels import location_labels_response


class LocationSerializer(serializers.ModelSerializer):
    parent = serializers.SlugRelatedField("name", queryset=Location.objects.all(), required=False, allow_null=True)  # type: ignore[assignment]
    code = serializers.CharField(read_only=True, help_text="What its label holds. It serves wherever its name does.")

    class Meta:
        model = Location
        fields = ["name", "parent", "note", "code"]


class LocationFilter(FilterSet):
    parent = CharFilter("parent__name")
    search = CharFilter("name", "icontains")


class LocationResource(AuditedResource):
    queryset = Location.objects.select_related("parent")
    serializer_class = LocationSerializer
    filterset_class = LocationFilter
    lookup_field = "name"

    def get_object(self) -> Location:
        if (location := locations.find_location(self.kwargs["name"])) is None:
            raise Http404("There is no such location.")
        return location

    def store(self, record: Any) -> None:
        locations.save_location(location=record, actor=self.actor)

    def destroy(self, request: Request, name: str) -> Response:
        """Only an empty one."""
        locations.remove_location(location=self.get_object(), actor=self.actor)
        return Response(status=204)

    @extend_schema(responses=a_file("application/pdf"))
    @action(detail=True)
    def labels(self, request: Request, name: str) -> HttpResponse:
        """Its own, and those of the locations inside it."""
        return location_labels_response(locations.with_nested(self.get_object()))


class SelectionSerializer(serializers.Serializer):
    """Either `serials` or `filter`."""

    serials = serializers.ListField(
        child=serializers.CharField(max_length=100), required=False, min_length=1, max_length=selections.MOST_CHOSEN
    )
    filter = serializers.DictField(required=False, help_text="The battery list's filters, by name.")

    def validate_filter(self, given: dict[str, Any]) -> QuerySet[Battery]:
        """A filter that was passed over would choose more batteries than were meant, so none is."""
        if not given:
            raise serializers.ValidationError("Give at least one filter.")
        filters = ListFilters().get_filterset_class(BatteriesResource(), Battery.objects.all())
        if unknown := sorted(set(given) - set(filters.base_filters)):
            raise serializers.ValidationError(f"There is no filter {unknown[0][:50]!r}.")
        texts = {name: str(value) if isinstance(value, str | int | float) else "" for name, value in given.items()}
        chosen = filters(texts, Battery.objects.all())
        if not chosen.is_valid():
            raise serializers.ValidationError([f"{name}: {errors[0]}" for name, errors in chosen.errors.items()])
        if empty := [name for name in given if chosen.form.cleaned_data[name] in (None, "")]:
            raise serializers.ValidationError(f"{empty[0]}: Give it one valid value.")
        return chosen.qs

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if ("serials" in attrs) == ("filter" in attrs):
            raise serializers.ValidationError("Give either serials or filter.")
        chosen = attrs.pop("filter") if "filter" in attrs else selections.by_serials(attrs.pop("serials"))
        return attrs | {"batteries": chosen}


class BulkMoveSerializer(SelectionSerializer):
    location = serializers.CharField(max_length=200, help_text="A name or a label's code.")
    create = serializers.BooleanField(default=False, help_text="Create the location if it is unknown.")  # type: ignore[assignment]


class BulkQueueSerializer(SelectionSerializer):
    procedure = serializers.CharField(default="", allow_blank=True, help_text="Empty: the test that each needs next.")


class BulkInspectSerializer(SelectionSerializer):
    note = serializers.CharField(default="", allow_blank=True, max_length=2000)


class BulkExportSerializer(SelectionSerializer):
    format = serializers.ChoiceField(["csv", "xlsx"], default="csv")


class MovedSerializer(serializers.Serializer):
    location = serializers.CharField()
    moved = serializers.IntegerField()
    parts = serializers.IntegerField(help_text="Others that went along inside them.")
    already_there = serializers.IntegerField()
    refused = serializers.DictField(child=serializers.CharField(), help_text="Why, by serial.")
    warnings = serializers.ListField(child=serializers.CharField())


class SelectionResource(Resource):
    parser_classes = [JSONParser]

    def _with_ids(self, serializer_class: type[SelectionSerializer]) -> dict[str, Any]:
        wanted = dict(self.validated(serializer_class))
        return {"battery_ids": selections.ids_of(wanted.pop("batteries")), **wanted}

    @extend_schema(request=BulkMoveSerializer, responses=MovedSerializer)
    @action(detail=False, methods=["post"])
    def move(self, request: Request) -> Response:
        """Move them with their parts. Those that were shipped are left out, and named."""
        return Response(MovedSerializer(move_batteries(**self._with_ids(BulkMoveSerializer), actor=self.actor)).data)

    @extend_schema(request=BulkQueueSerializer, responses={202: OperationSerializer})
    @action(detail=False, methods=["post"])
    def queue(self, request: Request) -> Response:
        """Queue a test for each, in the background. The result names those that were refused."""
        return accepted(start_queueing(**self._with_ids(BulkQueueSerializer), actor=self.actor))

    @extend_schema(request=BulkInspectSerializer, responses={202: OperationSerializer})
    @action(detail=False, methods=["post"])
    def inspect(self, request: Request) -> Response:
        """Record a passed visual inspection of each, in the background. The result names those that were refused."""
        return accepted(group_work.start_inspecting(**self._with_ids(BulkInspectSerializer), actor=self.actor))

    @extend_schema(request=SelectionSerializer, responses={202: OperationSerializer})
    @action(detail=False, methods=["post"])
    def disassemble(self, request: Request) -> Response:
        """Take apart the outermost of those that hold registered parts, in the background."""
        return accepted(group_work.start_disassembling(**self._with_ids(SelectionSerializer), actor=self.actor))

    @extend_schema(request=SelectionSerializer, responses=a_file("application/pdf"))
    @action(detail=False, methods=["post"], write_role=Role.VIEWER)
    @repeatable
    def labels(self, request: Request) -> HttpResponse:
        """Their labels in one PDF, by location and then serial."""
        return LIST_FILES["labels"].response(self.validated(SelectionSerializer)["batteries"])

    @extend_schema(
        request=BulkExportSerializer, responses=a_file(LIST_FILES["csv"].content_type, LIST_FILES["xlsx"].content_type)
    )
    @action(detail=False, methods=["post"], write_role=Role.VIEWER)
    @repeatable
    def export(self, request: Request) -> HttpResponse:
        """A table with a row for each, as CSV or xlsx."""
        wanted = self.validated(BulkExportSerializer)
        return LIST_FILES[wanted["format"]].response(wanted["batteries"])


def register(router: SimpleRouter) -> None:
    router.register("locations", LocationResource)
    router.register("bulk", SelectionResource, basename="selection")
