"""Files from watched folders."""

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.api.idempotency import repeatable
from grading.models import Measurement
from grading.readers.containers import check_size
from instruments.models import InboxFile
from instruments.services import inbox

_A_CENTURY_S = 100 * 366 * 86400


def _column_map() -> serializers.CharField:
    return serializers.CharField(
        default="", allow_blank=True, max_length=4000, help_text="A map, or the name of a saved one."
    )


def _age_s() -> serializers.IntegerField:
    return serializers.IntegerField(
        default=0, min_value=0, max_value=_A_CENTURY_S, help_text="How long ago it was last changed."
    )


class InboxFileSerializer(serializers.ModelSerializer):
    battery = serializers.CharField(source="measurement.battery.serial", read_only=True, allow_null=True)
    candidates: serializers.Field = serializers.SlugRelatedField("serial", many=True, read_only=True)

    class Meta:
        model = InboxFile
        fields = [
            "id", "path", "sha256", "state", "reason", "reason_code", "battery", "measurement", "candidates", "cycler",
            "column_map", "written_at", "received_at",
        ]  # fmt: skip


class WatcherSerializer(serializers.Serializer):
    cycler = serializers.CharField(
        default="", allow_blank=True, max_length=150, help_text="Only this cycler's channels are looked for."
    )
    column_map = _column_map()


class TooLargeFileSerializer(serializers.Serializer):
    path = serializers.CharField(max_length=500, help_text="With / between folders.")
    size = serializers.IntegerField(min_value=1, max_value=2**63 - 1, help_text="In bytes.")
    age_s = _age_s()


class SentFileSerializer(WatcherSerializer):
    file = serializers.FileField()
    path = serializers.CharField(max_length=500, required=False, help_text="With / between folders. Else its name.")
    age_s = _age_s()


class AssignmentSerializer(serializers.Serializer):
    serial = serializers.CharField(max_length=100)
    purpose = serializers.ChoiceField(Measurement.Purpose.choices, default=Measurement.Purpose.CAPACITY)
    column_map = _column_map()


class InboxResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    queryset = InboxFile.objects.select_related("measurement__battery").prefetch_related("candidates")
    serializer_class = InboxFileSerializer
    filterset_fields = ["path", "sha256"]

    @extend_schema(
        request={MultiPartParser.media_type: SentFileSerializer},
        responses={200: InboxFileSerializer, 201: InboxFileSerializer},
    )
    @repeatable
    def create(self, request: Request) -> Response:
        """Store an export for the battery that it names, or hold it. 200 answers a file that was sent before."""
        sent = self.validated(SentFileSerializer)
        file = sent.pop("file")
        check_size(file.size, sent.setdefault("path", file.name))
        entry, new = inbox.receive_file(content=file.read(), **sent, actor=self.actor)
        return Response(InboxFileSerializer(entry).data, status=201 if new else 200)

    @extend_schema(request=WatcherSerializer, responses=WatcherSerializer)
    @action(detail=False, methods=["post"], url_path="check-in")
    def check_in(self, request: Request) -> Response:
        """A watcher has its token and options checked before it sends anything."""
        options = self.validated(WatcherSerializer)
        inbox.check_in(**options, actor=self.actor)
        return Response(options)

    @extend_schema(request=TooLargeFileSerializer)
    @action(detail=False, methods=["post"], url_path="too-large")
    def too_large(self, request: Request) -> Response:
        """A watcher reports a file that it cannot send, so that the inbox shows it."""
        entry = inbox.note_too_large(**self.validated(TooLargeFileSerializer), actor=self.actor)
        return Response(InboxFileSerializer(entry).data)

    @extend_schema(request=AssignmentSerializer)
    @action(detail=True, methods=["post"])
    @repeatable
    def assign(self, request: Request, pk: str) -> Response:
        """Store a waiting file for this battery, as it is."""
        inbox.assign_file(entry=self.get_object(), **self.validated(AssignmentSerializer), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"], url_path="look-again")
    @repeatable
    def look_again(self, request: Request, pk: str) -> Response:
        """Match a waiting or dismissed file anew."""
        inbox.look_again(entry=self.get_object(), actor=self.actor)
        return self.retrieve(request)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def dismiss(self, request: Request, pk: str) -> Response:
        inbox.dismiss_file(entry=self.get_object(), actor=self.actor)
        return self.retrieve(request)


def register(router: SimpleRouter) -> None:
    router.register("inbox", InboxResource)
