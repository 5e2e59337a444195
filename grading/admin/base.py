"""Admin classes that follow the roles and leave an audit trail."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any, cast

from django.contrib import admin, messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.db import IntegrityError, OperationalError
from django.db.models import FloatField, Model, QuerySet
from django.forms import BaseForm
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.urls import reverse
from django.utils.functional import cached_property
from django.utils.html import format_html
from django.utils.http import url_has_allowed_host_and_scheme
from django.utils.text import capfirst
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST, require_safe
from unfold.admin import ModelAdmin
from unfold.widgets import UnfoldAdminTextInputWidget

from estimation.errors import InputError
from grading.admin.readable import field_label
from grading.admin.units import ScaledField, prefixed_for
from grading.errors import is_deadlock
from grading.roles import Role, has_role, require
from grading.services import audit
from grading.transactions import restarting


def actor_of(request: HttpRequest) -> User:
    return cast(User, request.user)


def link(route: str, record: Model) -> str:
    return format_html('<a class="link" href="{}">{}</a>', reverse(route, args=[record.pk]), record)


def go_back(request: HttpRequest) -> HttpResponse:
    page = request.headers.get("Referer", "")
    safe = url_has_allowed_host_and_scheme(page, allowed_hosts={request.get_host()})
    return HttpResponseRedirect(page if safe else reverse("admin:index"))


def needs_role(role: Role) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For a page or download of our own: an anonymous user is sent to the login, and too low a role is refused."""

    def decorate(view: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(view)
        def checked(request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
            require(actor_of(request), role)
            return view(request, *args, **kwargs)

        return never_cache(login_required(checked))

    return decorate


REFUSALS = (InputError, ValidationError, IntegrityError, OperationalError)


def error_text(error: Exception) -> str:
    """The user's message for one of REFUSALS. An OperationalError that is no deadlock is raised again."""
    if isinstance(error, IntegrityError) or is_deadlock(error):
        return "Someone else was changing the same records at that moment. Nothing was stored: do it again."
    if isinstance(error, OperationalError):
        raise error
    return " ".join(error.messages) if isinstance(error, ValidationError) else str(error)


@contextmanager
def errors_on(form: BaseForm, *also: type[Exception]) -> Iterator[None]:
    """Put a service's refusal, or an error of the kinds in `also`, on the form, which keeps what was typed."""
    try:
        yield
    except REFUSALS + also as error:
        form.add_error(None, error_text(error))


def shows_errors(view: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a service's refusal, in a view or an admin action, into a message on the page that the user came from."""

    @wraps(view)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        try:
            return view(*args, **kwargs)
        except REFUSALS as error:
            request = next(arg for arg in args if isinstance(arg, HttpRequest))
            messages.error(request, error_text(error))
            return go_back(request)

    return guarded


def read_only_view(view: Callable[..., Any]) -> Callable[..., Any]:
    """For a page or download that every role may GET."""
    return require_safe(needs_role(Role.VIEWER)(view))


def action_view(role: Role) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For what a button POSTs to. It takes this role, and a refusal is shown on the button's page."""
    return lambda view: require_POST(needs_role(role)(shows_errors(view)))


def _label(field: Any) -> str:
    if field.verbose_name == field.name.replace("_", " "):
        return field_label(field.name)
    return unit.label(str(field.verbose_name)) if (unit := prefixed_for(field.name)) else field.verbose_name


class CappedPaginator(Paginator):
    """Counting a million rows takes longer than showing a page of them. Filters and search reach the rest."""

    MOST_ROWS = 2_500

    @cached_property
    def count(self) -> int:
        return cast(QuerySet[Any], self.object_list).order_by().values("pk")[: self.MOST_ROWS].count()


class RoleAdmin(ModelAdmin):
    """`read_role` may look, `write_role` may add and change, nobody deletes.

    An action can ask for a role with `permissions=["operator"]`, `["engineer"]` or `["administrator"]`.
    """

    read_role = Role.VIEWER
    write_role: Role | None = Role.ENGINEER
    show_full_result_count = False
    paginator = CappedPaginator
    compressed_fields = False
    list_per_page = 25
    show_facets = admin.ShowFacets.NEVER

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

    def get_form(self, request: HttpRequest, obj: Any = None, change: bool = False, **kwargs: Any) -> Any:
        form = super().get_form(request, obj, change=change, **kwargs)
        # A field that is only shown takes its label from here.
        labels = {field.name: _label(field) for field in self.opts.fields}
        form._meta.labels = labels | (form._meta.labels or {})
        return form

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if isinstance(db_field, FloatField) and (unit := prefixed_for(db_field.name)):
            label = unit.label(str(kwargs.get("label") or capfirst(db_field.verbose_name)))
            kwargs |= {"label": label, "widget": UnfoldAdminTextInputWidget}
            return db_field.formfield(**kwargs | {"form_class": ScaledField, "scale": unit.ohms})
        return super().formfield_for_dbfield(db_field, request, **kwargs)

    def formfield_for_choice_field(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        # The theme would preselect the first choice, and so make every new type NMC unless someone noticed.
        kwargs.setdefault("choices", db_field.get_choices(include_blank=db_field.blank or not db_field.has_default()))
        return super().formfield_for_choice_field(db_field, request, **kwargs)

    @admin.display(description="Battery")
    def battery_page(self, record: Any) -> str:
        """A column for records that belong to a battery."""
        return link("console:battery", record.battery) if record.battery else ""

    @shows_errors
    def changeform_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        """Django saves the form in its own transaction, which a service may need to restart."""
        return restarting(partial(super().changeform_view, request, *args, **kwargs), request)

    def save_model(self, request: HttpRequest, obj: Model, form: Any, change: bool) -> None:
        audit.save_record(obj, actor=actor_of(request))


class ReadOnlyAdmin(RoleAdmin):
    """For evidence and other records that only services write."""

    write_role = None
