"""Admin classes that follow the roles and leave an audit trail."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

from django.contrib import messages
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import Model
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.urls import reverse
from django.utils.http import url_has_allowed_host_and_scheme
from unfold.admin import ModelAdmin

from estimation.errors import InputError
from grading.roles import Role, has_role
from grading.services import audit


def actor_of(request: HttpRequest) -> User:
    return cast(User, request.user)


def go_back(request: HttpRequest) -> HttpResponse:
    page = request.headers.get("Referer", "")
    safe = url_has_allowed_host_and_scheme(page, allowed_hosts={request.get_host()})
    return HttpResponseRedirect(page if safe else reverse("admin:index"))


def shows_errors(view: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a service's refusal, in a view or an admin action, into a message on the page that the user came from."""

    @wraps(view)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        try:
            return view(*args, **kwargs)
        except (InputError, ValidationError) as error:
            request = next(arg for arg in args if isinstance(arg, HttpRequest))
            messages.error(request, " ".join(error.messages) if isinstance(error, ValidationError) else str(error))
            return go_back(request)

    return guarded


class RoleAdmin(ModelAdmin):
    """`read_role` may look, `write_role` may add and change, nobody deletes.

    An action can ask for a role with `permissions=["operator"]`, `["engineer"]` or `["administrator"]`.
    """

    read_role = Role.VIEWER
    write_role: Role | None = Role.ENGINEER
    show_full_result_count = False

    def has_module_permission(self, request: HttpRequest) -> bool:
        return has_role(request.user, self.read_role)

    def has_view_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return has_role(request.user, self.read_role)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return self.has_change_permission(request)

    def has_change_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return self.write_role is not None and has_role(request.user, self.write_role)

    def has_delete_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return False

    def has_operator_permission(self, request: HttpRequest, *_: Any) -> bool:
        return has_role(request.user, Role.OPERATOR)

    def has_engineer_permission(self, request: HttpRequest, *_: Any) -> bool:
        return has_role(request.user, Role.ENGINEER)

    def has_administrator_permission(self, request: HttpRequest, *_: Any) -> bool:
        return has_role(request.user, Role.ADMINISTRATOR)

    def save_model(self, request: HttpRequest, obj: Model, form: Any, change: bool) -> None:
        audit.save_record(obj, actor=actor_of(request))


class ReadOnlyAdmin(RoleAdmin):
    """For evidence and other records that only services write."""

    write_role = None
