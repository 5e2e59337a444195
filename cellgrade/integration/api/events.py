"""The event feed, and the webhooks that it is pushed to."""

from typing import Any

from drf_spectacular.utils import extend_schema, extend_schema_serializer
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from cellgrade.integration import feed
from cellgrade.integration.models import Webhook
from cellgrade.integration.webhooks import save_webhook
from grading.api.base import Resource
from grading.api.batteries import EventSerializer
from grading.api.catalogue import AuditedResource
from grading.roles import Role


class FeedQuerySerializer(serializers.Serializer):
    after = serializers.IntegerField(default=0, min_value=0, max_value=2**53, help_text="The last answer's `position`.")
    limit = serializers.IntegerField(default=100, min_value=1, max_value=1000)


class FeedEventSerializer(EventSerializer):
    position = serializers.IntegerField()
    serial = serializers.CharField(allow_null=True)

    class Meta(EventSerializer.Meta):
        fields = ["position", "serial", *EventSerializer.Meta.fields]


@extend_schema_serializer(many=False)
class FeedSerializer(serializers.Serializer):
    events = FeedEventSerializer(many=True)
    position = serializers.IntegerField(help_text="Give this as `after` next time.")


class WebhookSerializer(serializers.ModelSerializer):
    class Meta:
        model = Webhook
        fields = ["id", "url", "kinds", "active", "secret", "position", "failures", "last_error"]


class FeedResource(Resource):
    pagination_class = None
    filter_backends = ()

    @extend_schema(parameters=[FeedQuerySerializer], responses=FeedSerializer)
    def list(self, request: Request) -> Response:
        """Every change of state, oldest first. A reader that passes on `position` misses none."""
        query = self.validated_query(FeedQuerySerializer)
        events = feed.events_after(query["after"], query["limit"])
        position = events[-1]["position"] if events else query["after"]
        return Response(FeedSerializer({"events": events, "position": position}).data)


class WebhookResource(AuditedResource):
    queryset = Webhook.objects.all()
    serializer_class = WebhookSerializer
    lookup_value_regex = Resource.lookup_value_regex
    read_role = write_role = Role.ADMINISTRATOR

    def store(self, record: Any) -> None:
        save_webhook(webhook=record, actor=self.actor)


def register(router: SimpleRouter) -> None:
    router.register("events", FeedResource, basename="feed")
    router.register("webhooks", WebhookResource)
