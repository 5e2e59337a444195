"""The ready-made types, and the page on which an engineer chooses how a type's resistance is judged."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_GET

from grading.admin.base import actor_of, errors_on, needs_role
from grading.admin.battery_types import referring_battery
from grading.admin.units import ScaledField
from grading.evidence.baselines import LIMIT, STOCK, UNJUDGED, BaselineSources
from grading.evidence.resistance import RESISTANCES
from grading.evidence.tables import milliohms
from grading.models import BatteryType
from grading.ready_made.types import READY_MADE
from grading.rendering import render_page
from grading.roles import Actor, Role
from grading.services import battery_types
from grading.services.assessments import assess
from reports.cautions import baseline_cautions

_BASELINE, _WITHDRAW = "baseline", "withdraw"
_WHOLE = "For the whole battery."


def _printed(label: str, example: str) -> forms.CharField:
    help_text = f"Certificates print it. For example: {example}."
    return forms.CharField(label=label, max_length=battery_types.MOST_REASON_CHARACTERS, help_text=help_text)


class _QuantityForm(forms.Form):
    quantity = forms.ChoiceField(choices=list(RESISTANCES.items()), label="Which resistance")


class _BaselineForm(_QuantityForm):
    ohm = ScaledField(0.001, label="When new (mΩ)", help_text=_WHOLE)
    source = _printed("Source", "our test of new module 0412")


class _LimitForm(_QuantityForm):
    ohm = ScaledField(0.001, label="Highest for grade A (mΩ)", help_text=_WHOLE)
    reason = _printed("Reason", "voltage drop that our inverter allows")


class _UnjudgedForm(forms.Form):
    reason = _printed("Reason", "no value when new is published")


_FORMS: dict[str, type[forms.Form]] = {
    _BASELINE: _BaselineForm,
    STOCK: _QuantityForm,
    LIMIT: _LimitForm,
    UNJUDGED: _UnjudgedForm,
    _WITHDRAW: forms.Form,
}


@needs_role(Role.VIEWER)
@require_GET
def ready_made(request: HttpRequest) -> HttpResponse:
    added = dict(BatteryType.objects.exclude(ready_made="").values_list("ready_made", "pk"))
    rows = [
        {**one.facts(), "key": key, "added": added.get(key)}
        | {"sources": list(dict.fromkeys(figure.source for figure in one.figures.values()))}
        for key, one in READY_MADE.items()
    ]
    return render_page(request, "ready_made_types", "Ready-made types", rows=rows)


def _choose(kind: BatteryType, way: str, given: dict[str, Any], actor: Actor) -> None:
    if way == _BASELINE:
        battery_types.set_baseline(kind=kind, **given, actor=actor)
    else:
        battery_types.set_stand_in(kind=kind, basis="" if way == _WITHDRAW else way, **given, actor=actor)


@needs_role(Role.ENGINEER)
def resistance_basis(request: HttpRequest, pk: int) -> HttpResponse:
    kind, way = get_object_or_404(BatteryType, pk=pk), request.POST.get("way")
    battery = referring_battery(request, kind)
    measured = battery.assessment.result.get("resistances", []) if battery and battery.assessment else []
    initial = {"quantity": measured[0]["kind"]} if measured else {}
    ways = {
        name: form(request.POST if name == way else None, initial=initial, auto_id=f"{name}_%s")
        for name, form in _FORMS.items()
    }
    if way in ways and ways[way].is_valid():
        with errors_on(ways[way]):
            _choose(kind, way, ways[way].cleaned_data, actor_of(request))
            if battery:
                for caution in baseline_cautions(assess(battery=battery, actor=actor_of(request)).result):
                    messages.warning(request, f"{caution}. Check that value: certificates will carry this warning.")
            messages.success(request, f"Saved for every battery of the type {kind}.")
            return redirect("console:battery", battery.pk) if battery else redirect(request.path)
    fewest = battery_types.FEWEST_IN_STOCK
    stock = [
        {"kind": one.kind, "label": RESISTANCES[one.kind], "count": one.count, "median": milliohms(one.median_ohm)}
        for one in battery_types.stock_resistances(kind)
        if one.count >= fewest
    ]
    context: dict[str, Any] = {"ways": ways, "battery": battery, "stock": stock, "fewest": fewest}
    context |= {"measured": [(one["label"], milliohms(one["ohm"])) for one in measured]}
    stand_in = BaselineSources.of_type(kind).stand_in
    return render_page(request, "resistance_basis", f"Resistance of {kind}", stand_in=stand_in, **context)
