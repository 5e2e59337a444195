"""What every action has, and how a page offers and performs its actions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from django import forms
from django.contrib import messages
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest

from cellgrade.shipping.models import Shipment
from grading.admin.base import actor_of, errors_on
from grading.models import Battery
from grading.roles import Role, has_role, require


class Action(forms.Form):
    """A dialog on the page of one record, which is the first argument of a subclass."""

    title: ClassVar[str]
    role = Role.OPERATOR
    # False where the page has a button for it in a place of its own.
    listed = True
    # Set by `perform`, for what was done but deserves a second look.
    warnings: Sequence[str] = ()

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.adapt_fields()

    def adapt_fields(self) -> None:
        """Set the choices and initial values that depend on the record."""

    def offered(self) -> bool:
        return True

    def offer_to(self, user: User) -> None:
        """Drop the choices that this user would be refused."""

    def perform(self, actor: User) -> str:
        """Do it, and say what was done."""
        raise NotImplementedError


class BatteryAction(Action):
    # Its button stands outside the "More…" menu.
    everyday = False

    def __init__(self, battery: Battery, *args: Any, **kwargs: Any) -> None:
        self.battery = battery
        super().__init__(*args, **kwargs)


def offered_actions(
    request: HttpRequest,
    actions: Mapping[str, type[Action]],
    record: Battery | Shipment,
    refused: Mapping[str, Action],
    **options: Any,
) -> dict[str, Action]:
    """The forms that this user may send, by name. One in `refused` is shown again with its errors."""
    allowed = {
        name: refused.get(name) or action(record, auto_id=f"{name}_%s", **options)
        for name, action in actions.items()
        if has_role(request.user, action.role)
    }
    for form in allowed.values():
        form.offer_to(actor_of(request))
    return {name: form for name, form in allowed.items() if form.offered() or form.is_bound}


def perform_action(
    request: HttpRequest, actions: Mapping[str, type[Action]], name: str, find: Callable[[], Battery | Shipment]
) -> dict[str, Action]:
    """Performs what was posted, and reports it in messages. If it is refused, returns its form under its name.

    `find` fetches the record, which is not looked for until the role has been checked.
    """
    if name not in actions:
        raise Http404
    require(actor_of(request), actions[name].role)
    if request.method != "POST":
        return {}
    form = actions[name](find(), request.POST, request.FILES, auto_id=f"{name}_%s")
    if form.is_valid():
        # Whether an action takes an engineer can depend on what it would undo, which no page knows beforehand.
        with errors_on(form, PermissionDenied):
            messages.success(request, form.perform(actor_of(request)))
            for warning in form.warnings:
                messages.warning(request, warning)
            return {}
    return {name: form}
