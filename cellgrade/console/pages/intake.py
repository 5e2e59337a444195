"""From a scanned code to a registered, checked and queued battery."""

from typing import Any
from urllib.parse import urlencode

from django import forms
from django.contrib import messages
from django.db.models import Q
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from cellgrade.console.checklist import ChecklistForm
from cellgrade.console.forms import PlaceForm, date_made_field, procedure_choices
from cellgrade.console.pages.locations import open_for_scanning
from cellgrade.routing import next_step
from cellgrade.shipping.models import Shipment
from estimation.errors import InputError
from grading.admin.base import actor_of, errors_on, go_back, needs_role, read_only_view
from grading.codes import decode
from grading.models import Battery, BatteryType, Lot
from grading.models.batteries import Level
from grading.rendering import render_page
from grading.roles import Role, has_role
from grading.services import audit
from grading.services.batteries import register_battery
from grading.services.checklist import record_checklist
from grading.services.locations import find_location, is_location_code
from grading.transactions import write_transaction
from instruments.models import Channel
from instruments.services.jobs import queue_job
from reports.models import Certificate
from reports.tokens import tokens_meant_by

# Under it the session keeps the last type, lot, location and test, as defaults for the next battery.
_SESSION_KEY = "intake"
NEEDED_NEXT = "next"


class IntakeForm(ChecklistForm):
    serial = forms.CharField(max_length=100)
    type = forms.ModelChoiceField(BatteryType.objects.all(), label="Battery type", empty_label="Choose…")
    lot = forms.CharField(
        required=False,
        max_length=100,
        help_text="A new code starts a new lot.",
        widget=forms.TextInput({"list": "lots"}),
    )
    location = forms.CharField(
        required=False,
        max_length=200,
        help_text="Scan its label. A new name starts a new location.",
        widget=forms.TextInput({"list": "locations", "autocomplete": "off"}),
    )
    manufactured_on = date_made_field()
    procedure = forms.ChoiceField(required=False, label="Then queue")

    def __init__(self, *args: Any, kind: BatteryType | None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        choices = [(NEEDED_NEXT, "The test that it needs"), *procedure_choices(kind), ("", "No test")]
        self.fields["procedure"].choices = choices  # type: ignore[attr-defined]
        first = next((name for name in ("serial", "type") if not self[name].value()), "voltage_v")
        self.fields[first].widget.attrs["autofocus"] = True


def scanned_battery(code: str) -> Battery | None:
    """The battery with this serial, or else the one whose certificate has this number or QR code."""
    documents = Certificate.objects.filter(Q(token__in=tokens_meant_by(code)) | Q(number=code.upper()))
    certified = Battery.objects.filter(pk__in=documents.values("battery"))
    return Battery.objects.filter(serial=code).first() or certified.first()


@read_only_view
def scan(request: HttpRequest) -> HttpResponse:
    code = request.GET.get("code", "").strip()
    if not code:
        return go_back(request)
    if battery := scanned_battery(code):
        return redirect("console:battery", battery.pk)
    if lot := Lot.objects.filter(code=code).first():
        return redirect("console:lot", lot.pk)
    if shipment := Shipment.objects.filter(number=code.upper()).first():
        return redirect("console:shipment", shipment.pk)
    if location := find_location(code):
        return open_for_scanning(location, request.GET.get("after", ""))
    if is_location_code(code):
        messages.warning(request, f"{code} is the label of a location that has been removed, or of another site.")
        return go_back(request)
    if not has_role(request.user, Role.OPERATOR):
        messages.warning(request, f"No battery has the code {code}. An operator can register it.")
        return go_back(request)
    return redirect(f"{reverse('console:intake')}?{urlencode({'serial': code})}")


@write_transaction
def _receive(request: HttpRequest, form: IntakeForm) -> Battery:
    entered, actor = form.cleaned_data, actor_of(request)
    lot = Lot.objects.filter(code=entered["lot"]).first()
    if entered["lot"] and lot is None:
        audit.save_record(lot := Lot(code=entered["lot"]), actor=actor)
    identity = {name: entered[name] for name in ("serial", "type", "manufactured_on", "location")}
    battery = register_battery(**identity, lot=lot, actor=actor)
    form.query_failing_values(battery)
    record_checklist(battery=battery, **form.checklist(), actor=actor)
    return battery


def _queue(request: HttpRequest, battery: Battery, procedure: str) -> None:
    """The battery stays registered whatever happens here."""
    step = next_step(battery)
    if step.step == "quarantine":
        why = battery.assessment.result["reasons"][0] if battery.assessment else ""
        messages.error(request, f"{battery} is quarantined, and no test was queued. {why} Set it aside.")
    elif step.step in ("recycle", "checklist") or step.remedy == "limits":
        messages.warning(request, f"{battery} is registered, but no test was queued. {step.text}")
    elif procedure := (step.procedure or "") if procedure == NEEDED_NEXT else procedure:
        try:
            queue_job(battery=battery, procedure=procedure, actor=actor_of(request))
            messages.success(request, f"{battery} is registered and its {procedure} test is queued. Scan the next one.")
        except InputError as error:
            messages.warning(request, f"{battery} is registered, but its test could not be queued. {error}")
    else:
        messages.success(request, f"{battery} is registered.")


@needs_role(Role.OPERATOR)
def page(request: HttpRequest) -> HttpResponse:
    # On a site without channels, a queued test would wait for ever.
    last = request.session.get(_SESSION_KEY) or {"procedure": NEEDED_NEXT if Channel.objects.exists() else ""}
    serial = request.GET.get("serial", "")
    types, hint = list(BatteryType.objects.all()), decode(serial)
    kind = types[0] if len(types) == 1 else next((kind for kind in types if kind.pk == last.get("type")), None)
    form = IntakeForm(
        request.POST or None, request.FILES or None, kind=kind, initial=last | {"serial": serial, "type": kind}
    )
    if form.is_valid():
        with errors_on(form):
            battery = _receive(request, form)
            request.session[_SESSION_KEY] = {"type": battery.type_id, "location": battery.location} | {
                name: form.cleaned_data[name] for name in ("lot", "procedure")
            }
            _queue(request, battery, form.cleaned_data["procedure"])
            return redirect("console:battery", battery.pk)
    lots = Lot.objects.values_list("code", flat=True)[:30]
    serial = (form["serial"].value() or "").strip()
    return render_page(
        request,
        "intake",
        "New battery",
        form=form,
        hint=hint,
        kind=kind,
        has_types=bool(types),
        lots=lots,
        locations=PlaceForm().suggestions(),
        insulated=[one.pk for one in types if one.level != Level.CELL],
        # Caps Lock turns over the case of all that a scanner types.
        alike=Battery.objects.filter(serial__in=(serial, serial.upper(), serial.lower(), serial.swapcase())).first(),
    )
