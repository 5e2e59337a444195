"""Alarms, interlocks and the site's alerting in the admin."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.widgets import UnfoldAdminPasswordWidget

from grading.admin.base import ReadOnlyAdmin, RoleAdmin, actor_of, shows_errors
from grading.roles import Role
from instruments.models import Alarm, Alerting, Instrument, Interlock
from instruments.services.alarms import acknowledge_alarm
from instruments.services.alerting import keep_password, save_alerting, send_test_mail


@admin.register(Alarm)
class AlarmAdmin(ReadOnlyAdmin):
    list_display = ["raised_at", "place", "message", "ended_at", "acknowledged_by", "mailed_at"]
    list_filter = ["station", ("acknowledged_at", admin.EmptyFieldListFilter)]
    list_select_related = ["station", "channel__station"]
    exclude = ["code"]
    actions = ["acknowledge"]

    @admin.action(description="Acknowledge: stop the e-mails", permissions=["operator"])
    def acknowledge(self, request: HttpRequest, queryset: QuerySet[Alarm]) -> None:
        for alarm in queryset:
            acknowledge_alarm(alarm=alarm, actor=actor_of(request))


@admin.register(Interlock)
class InterlockAdmin(RoleAdmin):
    list_display = ["name", "station", "kind", "logger", "input", "enabled", "state"]
    list_select_related = ["station", "logger"]
    readonly_fields = ["state"]

    def formfield_for_foreignkey(self, db_field: Any, request: HttpRequest, **kwargs: Any) -> Any:
        if db_field.name == "logger":
            kwargs["queryset"] = Instrument.objects.filter(role=Instrument.Role.LOGGER)
        return super().formfield_for_foreignkey(db_field, request, **kwargs)


class AlertingForm(forms.ModelForm):
    smtp_password = forms.CharField(
        label="Password",
        required=False,
        strip=False,
        max_length=500,
        widget=UnfoldAdminPasswordWidget(attrs={"autocomplete": "new-password"}),
        help_text="Leave it empty to keep the stored one.",
    )

    def clean(self) -> dict[str, Any]:
        values = self.cleaned_data
        if values.get("smtp_password") == "":
            wanted = Alerting(**values | {"smtp_password": self.instance.smtp_password})
            keep_password(wanted)
            values["smtp_password"] = wanted.smtp_password
        return values


@admin.register(Alerting)
class AlertingAdmin(RoleAdmin):
    read_role = write_role = Role.ADMINISTRATOR
    form = AlertingForm
    list_display = ["__str__", "recipients", "mail_error", "heartbeat_at", "heartbeat_error"]
    readonly_fields = ["mail_error", "heartbeat_at", "heartbeat_error"]
    actions = ["send_test"]

    def has_add_permission(self, request: HttpRequest) -> bool:
        return super().has_add_permission(request) and not Alerting.objects.exists()

    def lookup_allowed(self, lookup: str, value: str, request: HttpRequest | None = None) -> bool:
        """A filter on the password would spell it out."""
        return False

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        save_alerting(alerting=obj, password_given=bool(form.data.get("smtp_password")), actor=actor_of(request))

    @admin.action(description="Send a test e-mail", permissions=["administrator"])
    @shows_errors
    def send_test(self, request: HttpRequest, queryset: QuerySet[Alerting]) -> None:
        send_test_mail(actor=actor_of(request))
        messages.success(request, "The mail server took the test. See that it arrives.")
