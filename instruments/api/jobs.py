"""Queueing tests and following them."""

from django_filters import rest_framework as filters
from drf_spectacular.utils import OpenApiResponse, extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from estimation.errors import InputError
from grading.api.base import BATTERY_PREFIX, BatteryResource, Resource
from instruments.models import Channel, Job
from instruments.services import jobs
from instruments.services.procedures import available_procedures, plan_for
from instruments.services.stop_signal import beyond_reach, stop_everything, stop_report

_JOBS = Job.objects.select_related("battery")
_NOTHING_STOPPED = OpenApiResponse({"$ref": "#/components/schemas/Error"}, "Nothing was stopped.")


class JobSerializer(serializers.ModelSerializer):
    battery = serializers.CharField(source="battery.serial")
    resume_step = serializers.IntegerField(read_only=True, help_text="From 1: where its next attempt begins.")

    class Meta:
        model = Job
        exclude = ["definition", "checkpoint", "stored_attempts", "last_voltage", "storage_remark"]


class JobFilter(filters.FilterSet):
    state = filters.MultipleChoiceFilter(choices=Job.State.choices, distinct=False)
    station = filters.CharFilter("channel__station__name")


class QueueSerializer(serializers.Serializer):
    procedure = serializers.CharField(default="five-rate")
    priority = serializers.IntegerField(default=0, min_value=-1000, max_value=1000)
    channel = serializers.PrimaryKeyRelatedField(
        queryset=Channel.objects.all(),
        required=False,
        allow_null=True,
        pk_field=serializers.IntegerField(min_value=1, max_value=2**62),
    )


class ConnectionSerializer(serializers.Serializer):
    serial = serializers.CharField()
    accept_voltage = serializers.BooleanField(
        default=False, help_text="A person has looked, and the job's unexpected_voltage_v is this battery's."
    )


class StoppedSerializer(serializers.Serializer):
    stopped = serializers.IntegerField()
    recorded = serializers.BooleanField(help_text="False if the database did not answer: only `stations` heard it.")
    stations = serializers.ListField(child=serializers.CharField(), required=False)
    not_stopped = serializers.ListField(
        child=serializers.CharField(), required=False, help_text="Channels whose cycler only a person can stop."
    )
    message = serializers.CharField()


class OfferSerializer(serializers.Serializer):
    procedure = serializers.CharField()
    version = serializers.IntegerField()
    title = serializers.CharField()
    expected_duration_s = serializers.FloatField(allow_null=True)
    refusal = serializers.CharField(allow_null=True)


class BatteryJobResource(BatteryResource):
    """One battery's tests on the bench, whether queued, running or ended."""

    queryset = _JOBS
    serializer_class = JobSerializer

    @extend_schema(request=QueueSerializer, responses={201: JobSerializer})
    def create(self, request: Request, serial: str) -> Response:
        """Queue a test."""
        job = jobs.queue_job(battery=self.battery(), **self.validated(QueueSerializer), actor=self.actor)
        return Response(JobSerializer(job).data, status=201)

    @extend_schema(responses=OfferSerializer(many=True))
    @action(detail=False, pagination_class=None, filter_backends=[])
    def procedures(self, request: Request, serial: str) -> Response:
        """How long each procedure would take on this battery, or why its type cannot run it."""
        kind, offers = self.battery().type, []
        for name, (version, definition) in available_procedures().items():
            try:
                outlook = {"expected_duration_s": plan_for(definition, kind).expected_s, "refusal": None}
            except InputError as error:
                outlook = {"expected_duration_s": None, "refusal": str(error)}  # type: ignore[dict-item]
            offers.append({"procedure": name, "version": version, "title": definition["title"], **outlook})
        return Response(offers)


class JobResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = _JOBS
    serializer_class = JobSerializer
    filterset_class = JobFilter

    @extend_schema(request=ConnectionSerializer)
    @action(detail=True, methods=["post"])
    def confirm(self, request: Request, pk: str) -> Response:
        """Give the serial of the battery on the job's channel. If it is the right one, the test starts."""
        jobs.confirm_connection(job=self.get_object(), **self.validated(ConnectionSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"], always_obeyed=True)
    def abort(self, request: Request, pk: str) -> Response:
        jobs.abort_job(job=self.get_object(), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"], url_path="confirm-stopped")
    def confirm_stopped(self, request: Request, pk: str) -> Response:
        """End a job on a cycler with a watched folder, which `abort` cannot switch off, once a person has."""
        jobs.confirm_stopped(job=self.get_object(), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def resume(self, request: Request, pk: str) -> Response:
        """Queue a failed or aborted job again, from the last point that keeps its measurement valid."""
        jobs.resume_job(job=self.get_object(), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=None, responses={200: StoppedSerializer, 503: _NOTHING_STOPPED})
    @action(detail=False, methods=["post"], url_path="stop-all", always_obeyed=True)
    def stop_all(self, request: Request) -> Response:
        """Abort every running job. Without the database it answers 503 if nothing could be stopped."""
        count, left = stop_everything(actor=self.actor), beyond_reach()
        answer = {"stopped": count, "recorded": True, "message": stop_report(count, left)}
        return Response(answer | ({"not_stopped": left} if left else {}))


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/jobs", BatteryJobResource, basename="battery-job")
    router.register("jobs", JobResource)
