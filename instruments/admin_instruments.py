"""Instruments in the admin: how each is reached, and "Test connection"."""

import time
from collections.abc import Iterable
from typing import Any

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from unfold.decorators import action

from grading.admin.base import RoleAdmin, actor_of, shows_errors
from instruments.models import Instrument
from instruments.models.link_record import LINK_FIELDS, Connection
from instruments.neware.wording import BtsNote
from instruments.services.checks import request_connection_test
from instruments.services.listed_channels import add_listed_channels

# Long enough for a station to give up on an instrument that is silent.
WAIT_FOR_STATION_S = 6.0


def _result(instrument: Instrument) -> str:
    state = instrument.connection
    if state == Connection.FAILED:
        return f"{state.label}: {instrument.test_detail}"
    if state == Connection.OK and instrument.identity:
        return f"{state.label} as {instrument.identity}. {instrument.test_detail}"
    return state.label


def report_tests(request: HttpRequest, instruments: Iterable[Instrument]) -> None:
    """Ask for the tests, and show the results that come soon."""
    instruments = list(instruments)
    for instrument in instruments:
        request_connection_test(instrument=instrument, actor=actor_of(request))
    asked = Instrument.objects.filter(pk__in=[instrument.pk for instrument in instruments])
    deadline = time.monotonic() + WAIT_FOR_STATION_S
    while asked.exclude(test_requested_at=None).exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    for instrument in asked:
        if instrument.test_requested_at:
            advice = f"No result yet. Reload in a moment, and check that the station {instrument.station} is running."
            messages.warning(request, f"{instrument}: {advice}")
        elif instrument.test_passed is None:
            messages.info(request, f"{instrument}: {instrument.test_detail}")
        else:
            level = messages.SUCCESS if instrument.test_passed else messages.ERROR
            messages.add_message(request, level, f"{instrument}: {_result(instrument)}")


@admin.register(Instrument)
class InstrumentAdmin(RoleAdmin):
    list_display = ["name", "station", "role", "driver", "serial", "calibration_due", "state"]
    list_filter = ["station", "role"]
    readonly_fields = ["result", "tested_at"]
    actions = ["test_connections", "add_channels"]
    actions_submit_line = ["save_and_test"]

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        link = ["resource", *LINK_FIELDS, *self.readonly_fields]
        others = [name for name in self.get_fields(request, obj) if name not in link]
        return [(None, {"fields": others}), ("Connection", {"fields": link if obj else link[:-2]})]

    @admin.display(description="Connection")
    def state(self, instrument: Instrument) -> str:
        return instrument.connection.label

    @admin.display(description="Last result")
    def result(self, instrument: Instrument) -> str:
        return _result(instrument)

    @admin.action(description="Test connection", permissions=["engineer"])
    def test_connections(self, request: HttpRequest, queryset: QuerySet[Instrument]) -> None:
        report_tests(request, queryset)

    @admin.action(description="Add the other channels that a Neware cycler has listed", permissions=["engineer"])
    @shows_errors
    def add_channels(self, request: HttpRequest, queryset: QuerySet[Instrument]) -> None:
        for cycler in queryset:
            added = add_listed_channels(cycler=cycler, actor=actor_of(request))
            messages.success(request, BtsNote.CHANNELS_ADDED(cycler=cycler.name, count=len(added)))

    def changeform_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        """The station sees the request only once the form's transaction has ended."""
        response = super().changeform_view(request, *args, **kwargs)
        if saved := getattr(request, "instrument_to_test", None):
            report_tests(request, [saved])
            return redirect("admin:instruments_instrument_change", saved.pk)
        return response

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        super().save_model(request, obj, form, change)
        for button in self.get_actions_submit_line(request, obj.pk):
            if button.action_name in request.POST:
                button.method(request, obj)

    @action(description="Save and test connection", permissions=["engineer"])
    def save_and_test(self, request: HttpRequest, instrument: Instrument) -> None:
        request.instrument_to_test = instrument  # type: ignore[attr-defined]
