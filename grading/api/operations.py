from django.urls import reverse
from rest_framework import mixins, serializers
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from grading.api.base import Resource
from grading.models import Operation


class OperationSerializer(serializers.ModelSerializer):
    url = serializers.SerializerMethodField()

    class Meta:
        model = Operation
        fields = ["id", "url", "kind", "state", "done", "total", "result", "error", "created_at", "finished_at"]

    def get_url(self, operation: Operation) -> str:
        return reverse("operation-detail", args=[operation.pk])


def accepted(operation: Operation) -> Response:
    """202 Accepted, with the operation to poll."""
    body = OperationSerializer(operation).data
    return Response(body, status=202, headers={"Location": body["url"]})


class OperationResource(mixins.ListModelMixin, mixins.RetrieveModelMixin, Resource):
    """Long work. Poll one until its state is `done` or `failed`."""

    queryset = Operation.objects.all()
    serializer_class = OperationSerializer
    filterset_fields = ["kind"]


def register(router: SimpleRouter) -> None:
    router.register("operations", OperationResource, basename="operation")
