"""Entering a recall or a calibration fault. Each shows how many batteries it reaches before anything is stored."""

from collections.abc import Callable
from typing import Any, ClassVar

from django import forms
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse

from cellgrade.console.forms import SerialsField, day_field, lot_field
from cellgrade.console.outcomes import counted
from cellgrade.shipping import notices
from cellgrade.shipping.calibration_faults import enter_calibration_fault
from cellgrade.shipping.models import Notice
from grading.admin.base import action_view, actor_of, errors_on, needs_role
from grading.models import BatteryType
from grading.rendering import render_page
from grading.roles import Role
from instruments.models import Instrument


class _InstrumentField(forms.ModelChoiceField):
    def label_from_instance(self, obj: Any) -> str:
        return f"{obj} ({obj.role} at {obj.station})"


class NoticeForm(forms.Form):
    title: ClassVar[str]
    explanation: ClassVar[str]
    enter: ClassVar[Callable[..., notices.Entered]]
    reason = forms.CharField(max_length=500, help_text="Such as the maker's recall number, or what was found.")


class RecallForm(NoticeForm):
    title = "Enter a recall"
    explanation = (
        "Each battery that meets every condition given fails its recall check, and so do its parts and what it is in. "
        "Those on site go into quarantine, and their certificates are flagged wherever they are. "
        "Until it is closed, the same goes for any that arrive later."
    )
    enter = staticmethod(notices.enter_recall)
    type = forms.ModelChoiceField(BatteryType.objects.all(), required=False, label="Battery type", empty_label="Any")
    lot = lot_field()
    serial_prefix = forms.CharField(required=False, max_length=100, label="Serials that start with")
    made_from = day_field("Made from", required=False, help_text="Those with no date are included.")
    made_until = day_field("Made until", required=False)
    serials = SerialsField(required=False, help_text="One a line.")


class CalibrationForm(NoticeForm):
    title = "Enter an instrument found out of calibration"
    explanation = (
        "What it measured on these days is voided, which cannot be undone. "
        "The certificates that rest on it are flagged, and their batteries need a new test."
    )
    enter = staticmethod(enter_calibration_fault)
    instrument = _InstrumentField(Instrument.objects.select_related("station"), required=False, empty_label="None")
    unnamed = forms.ChoiceField(
        label="Also what names no instrument",
        required=False,
        choices=[("", "No"), ("cycler", "Uploaded tests"), ("meter", "1 kHz readings entered by hand")],
    )
    since = day_field("Last good calibration")
    until = day_field("Put right on", required=False, help_text="Empty: it takes no job until it has a new due date.")


_FORMS: dict[str, type[NoticeForm]] = {"recall": RecallForm, "calibration": CalibrationForm}


@needs_role(Role.ENGINEER)
def page(request: HttpRequest, name: str) -> HttpResponse:
    if name not in _FORMS:
        raise Http404
    form, preview = _FORMS[name](request.POST or None), None
    if form.is_valid():
        with errors_on(form):
            preview = type(form).enter(**form.cleaned_data, dry_run=True, actor=actor_of(request))
            # Only what was previewed is entered, even if a field was changed since.
            if request.POST.get("confirmed") == f"{preview.batteries} {preview.scope}":
                entered = type(form).enter(**form.cleaned_data, actor=actor_of(request))
                assert entered.notice is not None
                messages.success(request, f"It is entered for {counted(entered.batteries)}.")
                return redirect(f"{reverse('console:doubts')}?notice={entered.notice.pk}")
    return render_page(request, "notice", form.title, form=form, preview=preview)


@action_view(Role.ENGINEER)
def close(request: HttpRequest, pk: int) -> HttpResponse:
    notice = get_object_or_404(Notice, pk=pk)
    notices.close_notice(notice=notice, reason=request.POST.get("reason", "")[:500], actor=actor_of(request))
    messages.success(request, f"Notice {pk} is closed.")
    return redirect("console:doubts")
