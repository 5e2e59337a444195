"""What every resource shares: its roles, its actor and addressing by serial."""

from typing import Any, cast

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.shortcuts import get_object_or_404
from rest_framework import mixins, serializers, viewsets
from rest_framework.parsers import BaseParser, JSONParser
from rest_framework.request import Request
from rest_framework.response import Response

from grading.api import idempotency
from grading.api.handling import Handling
from grading.api.negotiation import ANY_FILE
from grading.api.parsing import ShallowJSONParser
from grading.models import Battery, Lot
from grading.readers.containers import check_size
from grading.roles import Role

# Register a resource that belongs to one battery under f"{BATTERY_PREFIX}/<name>".
BATTERY_PREFIX = "batteries/(?P<serial>[^/]+)"


class Resource(viewsets.GenericViewSet):
    # Base of every view set. Reads use DRF's mixins; writes validate a body and call a service.
    # The bases here have no docstring, because the schema would give it as the description of their subclasses' routes.

    read_role = Role.VIEWER
    write_role = Role.OPERATOR
    lookup_value_regex = "[0-9]{1,18}"
    # Set by an action that stops a test, which is never refused for an unknown field or a malformed body.
    always_obeyed = False
    _handling: Handling | None = None

    def get_parsers(self) -> list[BaseParser]:
        return [ShallowJSONParser() if type(parser) is JSONParser else parser for parser in super().get_parsers()]

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        if (verb := str(request.method).lower()) in self.action_map:
            self._handling = Handling(self)
            vars(self)[verb] = self._handling.guard(vars(self)[verb])
        # After the permission check, so that a revoked token cannot fetch a stored answer.
        if request.method == "POST" and idempotency.HEADER in request.headers and "post" in vars(self):
            vars(self)["post"] = idempotency.once(vars(self)["post"])

    def finalize_response(self, request: Request, response: Response, *args: Any, **kwargs: Any) -> Response:
        if self._handling:
            self._handling.report(response)
        if "Content-Disposition" in response and request.headers.get("Accept") == ANY_FILE:
            response["Content-Type"] = ANY_FILE
        return super().finalize_response(request, response, *args, **kwargs)

    @property
    def actor(self) -> User:
        return cast(User, self.request.user)

    def validated(self, serializer_class: type[serializers.BaseSerializer], **options: Any) -> Any:
        serializer = serializer_class(data=self.request.data, context=self.get_serializer_context(), **options)
        serializer.is_valid(raise_exception=True)
        return serializer.validated_data

    def validated_query(self, serializer_class: type[serializers.Serializer]) -> Any:
        return serializer_class().run_validation(self.request.query_params.dict())

    def validated_upload(self, serializer_class: type[serializers.Serializer]) -> dict[str, Any]:
        """The validated body, with its `file` replaced by the `name` and `content` that services take."""
        body = self.validated(serializer_class)
        file = body.pop("file")
        check_size(file.size, file.name)
        return body | {"name": file.name, "content": file.read()}

    def battery(self) -> Battery:
        """The battery whose serial is in the address."""
        return get_object_or_404(Battery.objects.select_related("type", "lot"), serial=self.kwargs["serial"])


class BatteryActions(Resource):
    # Actions at batteries/<serial>/<action>/. Register it under "batteries", with a basename of its own.

    queryset = Battery.objects.all()
    lookup_field = "serial"
    lookup_value_regex = "[^/]+"


class LotActions(Resource):
    # Likewise at lots/<code>/<action>/.

    queryset = Lot.objects.all()
    lookup_field = "code"
    lookup_value_regex = "[^/]+"


class BatteryResource(mixins.ListModelMixin, Resource):
    # Records that belong to the battery in the address.

    of_one_battery = True

    def get_queryset(self) -> QuerySet[Any]:
        records = super().get_queryset()
        return records if getattr(self, "swagger_fake_view", False) else records.filter(battery=self.battery())
