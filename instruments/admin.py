"""The bench in the admin: equipment for engineers, the queue for operators."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.html import format_html
from unfold.decorators import action
from unfold.widgets import UnfoldAdminSelectWidget, UnfoldAdminTextInputWidget

from estimation.errors import InputError
from grading.admin.base import ReadOnlyAdmin, RoleAdmin, actor_of, shows_errors
from instruments import admin_alarms  # noqa: F401
from instruments.admin_instruments import InstrumentAdmin, report_tests  # noqa: F401
from instruments.models import Channel, Job, Station, StoredProcedure
from instruments.models.jobs import OPEN
from instruments.procedure_form import ProcedureForm
from instruments.services import channels, jobs
from instruments.services.procedures import add_procedure, available_procedures, expected_duration_s


@admin.register(Station)
class StationAdmin(RoleAdmin):
    list_display = ["name", "host", "simulated", "resume_after_restart", "seen_at"]
    readonly_fields = ["seen_at"]


@admin.register(Channel)
class ChannelAdmin(RoleAdmin):
    list_display = [
        "name",
        "station",
        "max_voltage_v",
        "max_current_a",
        "max_power_w",
        "enabled",
        "alarm",
        "awaiting_unload",
    ]
    list_filter = ["station", "enabled"]
    list_select_related = ["station", "awaiting_unload"]
    readonly_fields = ["alarm", "awaiting_unload"]
    raw_id_fields = ["simulates"]
    actions = ["unload", "unlock", "test_connections"]

    @admin.action(description="Test the connections of its instruments", permissions=["engineer"])
    def test_connections(self, request: HttpRequest, queryset: QuerySet[Channel]) -> None:
        report_tests(request, {used for channel in queryset for used in channel.instruments()})

    @admin.action(description="The finished battery has been taken off", permissions=["operator"])
    def unload(self, request: HttpRequest, queryset: QuerySet[Channel]) -> None:
        for channel in queryset:
            channels.mark_unloaded(channel=channel, actor=actor_of(request))

    @admin.action(
        description="Unlock: I have seen that the output is off and the channel is safe", permissions=["engineer"]
    )
    def unlock(self, request: HttpRequest, queryset: QuerySet[Channel]) -> None:
        for channel in queryset.exclude(alarm=""):
            channels.unlock_channel(channel=channel, actor=actor_of(request))


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h" if seconds >= 3600 else f"{seconds:.0f} s"


def _on_offer() -> Iterator[tuple[str, int, str, str]]:
    """Name, version, duration and title."""
    for name, (version, definition) in available_procedures().items():
        with suppress(InputError):  # No battery could run it.
            yield name, version, _duration(expected_duration_s(definition)), definition["title"]


def _procedure_choices() -> list[tuple[str, str]]:
    return [(name, f"{name} ({duration}): {title}") for name, _, duration, title in _on_offer()]


@admin.register(StoredProcedure)
class ProcedureAdmin(ReadOnlyAdmin):
    form = ProcedureForm
    list_display = ["name", "version", "created_at"]
    list_before_template = "instruments/procedures_on_offer.html"

    def changelist_view(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> HttpResponse:
        on_offer = {"headers": ["Name", "Version", "Takes about", "What it does"], "rows": list(_on_offer())}
        return super().changelist_view(request, (extra_context or {}) | {"on_offer": on_offer})

    def has_add_permission(self, request: HttpRequest) -> bool:
        return self.has_engineer_permission(request)

    @shows_errors
    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        return super().add_view(request, *args, **kwargs)

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        return [name for name in super().get_fields(request, obj) if not (obj and name == "step_file")]

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        obj.pk = add_procedure(name=obj.name, definition=obj.definition, actor=actor_of(request)).pk
        obj.refresh_from_db()


class QueueForm(forms.ModelForm):
    procedure = forms.ChoiceField(choices=_procedure_choices, widget=UnfoldAdminSelectWidget)

    class Meta:
        model = Job
        fields = ["battery", "procedure", "priority", "requested_channel"]


class ConnectionForm(forms.Form):
    serial = forms.CharField(widget=UnfoldAdminTextInputWidget(attrs={"autofocus": True, "autocomplete": "off"}))
    accept_voltage = forms.BooleanField(required=False)


@admin.register(Job)
class JobAdmin(ReadOnlyAdmin):
    list_display = ["id", "battery", "procedure", "state", "channel", "progress", "expected_duration", "news"]
    list_filter = ["state", "procedure", "channel__station"]
    list_select_related = ["battery", "channel__station"]
    search_fields = ["battery__serial"]
    raw_id_fields = ["battery"]
    exclude = ["checkpoint", "stored_attempts", "last_voltage", "storage_remark"]
    actions = ["abort", "resume"]
    actions_detail = ["confirm"]

    def get_actions_detail(self, request: HttpRequest, object_id: Any) -> list[Any]:
        waiting = str(object_id).isdecimal() and Job.objects.filter(pk=object_id, state=Job.State.WAITING).exists()
        return super().get_actions_detail(request, object_id) if waiting else []

    @admin.display(description="Message")
    def news(self, job: Job) -> str:
        if job.state != Job.State.WAITING:
            return job.message
        page = reverse("admin:instruments_job_confirm", args=[job.pk])
        return format_html('<a href="{}" class="text-primary-600 underline">{}</a>', page, job.message)

    @admin.display(ordering="progress_percent")
    def progress(self, job: Job) -> str:
        return f"{job.progress_percent:.0f} %"

    @admin.display(ordering="expected_duration_s")
    def expected_duration(self, job: Job) -> str:
        return _duration(job.expected_duration_s)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return self.has_operator_permission(request)

    def get_form(self, request: HttpRequest, obj: Any = None, change: bool = False, **kwargs: Any) -> Any:
        return super().get_form(request, obj, change=change, **(kwargs if obj else kwargs | {"form": QueueForm}))

    @shows_errors
    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        return super().add_view(request, *args, **kwargs)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        wanted = {"battery": obj.battery, "procedure": obj.procedure, "priority": obj.priority}
        obj.pk = jobs.queue_job(**wanted, channel=obj.requested_channel, actor=actor_of(request)).pk
        obj.refresh_from_db()
        messages.info(request, f"{obj.message} The test takes about {self.expected_duration(obj)}.")

    @action(description="Confirm connection", url_path="confirm", permissions=["operator"])
    @shows_errors
    def confirm(self, request: HttpRequest, object_id: str) -> HttpResponse:
        job = get_object_or_404(Job, pk=object_id if str(object_id).isdecimal() else None)
        form = ConnectionForm(request.POST or None)
        if form.is_valid():
            jobs.confirm_connection(job=job, **form.cleaned_data, actor=actor_of(request))
            messages.success(request, f"{job} has started.")
            return redirect("admin:instruments_job_changelist")
        context = {"title": "Confirm connection", "job": job, "form": form}
        return TemplateResponse(request, "instruments/confirm.html", self.admin_site.each_context(request) | context)

    @admin.action(description="Abort", permissions=["operator"])
    @shows_errors
    def abort(self, request: HttpRequest, queryset: QuerySet[Job]) -> None:
        for job in queryset.filter(state__in=OPEN):
            jobs.abort_job(job=job, actor=actor_of(request))
            if jobs.run_by_hand().filter(pk=job.pk).exists():
                messages.error(request, f"{job.battery}: {job.message}")

    @admin.action(description="Resume from the last valid point", permissions=["operator"])
    @shows_errors
    def resume(self, request: HttpRequest, queryset: QuerySet[Job]) -> None:
        for job in queryset:
            jobs.resume_job(job=job, actor=actor_of(request))
