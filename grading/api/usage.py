from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import BATTERY_PREFIX
from grading.api.evidence import EvidenceResource
from grading.models.usage import UsageLog
from grading.services.usage import add_usage_log


class UsageLogSerializer(serializers.ModelSerializer):
    class Meta:
        model = UsageLog
        exclude = ["battery"]


class UsageUploadSerializer(serializers.Serializer):
    file = serializers.FileField(allow_empty_file=True)
    column_map = serializers.CharField(default="", allow_blank=True)


class UsageLogResource(EvidenceResource):
    queryset = UsageLog.objects.all()
    serializer_class = UsageLogSerializer

    @extend_schema(request={"multipart/form-data": UsageUploadSerializer})
    def create(self, request: Request, serial: str) -> Response:
        upload = self.validated(UsageUploadSerializer)
        file = upload.pop("file")
        log = add_usage_log(battery=self.battery(), name=file.name, content=file.read(), **upload, actor=self.actor)
        return Response(UsageLogSerializer(log).data, status=201)


def register(router: SimpleRouter) -> None:
    router.register(f"{BATTERY_PREFIX}/usage-logs", UsageLogResource)
