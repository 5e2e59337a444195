"""Doing one thing to the batteries that are ticked in the list, or to all that its filters find."""

from typing import Any, ClassVar, cast

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from cellgrade.console.forms import PlaceForm, procedure_choices
from cellgrade.console.outcomes import counted, outcome_of_adding, report_move
from cellgrade.console.progress import latest_work
from cellgrade.routing import start_queueing
from cellgrade.shipping.models import Shipment
from cellgrade.shipping.services import add_to_any
from estimation.errors import InputError
from grading.admin.base import actor_of, errors_on, needs_role, read_only_view, shows_errors
from grading.admin.filtered import FilteredAdmin
from grading.models import Battery, BatteryType, Customer, Operation
from grading.rendering import render_page, render_part
from grading.roles import Role, require
from grading.services.group_work import outermost_wholes, start_disassembling, start_inspecting
from grading.services.moves import move_batteries
from grading.services.selections import MOST_CHOSEN, ids_of
from reports.lists import LIST_FILES

_NAMED = 10
_WORK = {"queue_batteries": "Queueing", "inspect_batteries": "Inspecting", "disassemble_batteries": "Disassembling"}


class SelectionAction(forms.Form):
    """Its page shows what was chosen and asks for the rest."""

    title: ClassVar[str]
    explanation = ""

    def __init__(self, ids: list[int], *args: Any) -> None:
        super().__init__(*args)
        self.ids = ids

    def perform(self, request: HttpRequest) -> HttpResponse | None:
        """Returns the page to go to, unless that is the list."""
        raise NotImplementedError


def _progress_page(request: HttpRequest, operation: Operation) -> HttpResponse:
    return redirect(f"{reverse('console:selection-work', args=[operation.pk])}?{_filters(request)}".rstrip("?"))


def _filters(request: HttpRequest) -> str:
    query = request.GET.copy()
    query.pop("ticked", None)
    return query.urlencode()


def _list_address(request: HttpRequest) -> str:
    return f"{reverse('admin:grading_battery_changelist')}?{_filters(request)}"


class Move(SelectionAction, PlaceForm):
    title = "Move"

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.fields["location"].widget.attrs["autofocus"] = True

    def perform(self, request: HttpRequest) -> None:
        report_move(request, move_batteries(battery_ids=self.ids, **self.cleaned_data, actor=actor_of(request)))


class Queue(SelectionAction):
    title = "Queue"
    procedure = forms.ChoiceField(required=False)

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        types = list(BatteryType.objects.filter(pk__in=Battery.objects.filter(pk__in=self.ids).values("type"))[:2])
        choices = [("", "The test that each needs"), *procedure_choices(types[0] if len(types) == 1 else None)]
        cast(forms.ChoiceField, self.fields["procedure"]).choices = choices

    def perform(self, request: HttpRequest) -> HttpResponse:
        operation = start_queueing(battery_ids=self.ids, **self.cleaned_data, actor=actor_of(request))
        return _progress_page(request, operation)


class Inspect(SelectionAction):
    title = "Inspect"
    explanation = (
        "This records, in your name, that you looked at each and saw no swelling, leak, venting, burn marks, "
        "corrosion, crack or dent. First record any damage on that battery's own page: it is then left out here."
    )
    looked = forms.BooleanField(label="I looked at each, and saw no damage")
    note = forms.CharField(required=False, max_length=2000)

    def perform(self, request: HttpRequest) -> HttpResponse:
        operation = start_inspecting(battery_ids=self.ids, note=self.cleaned_data["note"], actor=actor_of(request))
        return _progress_page(request, operation)


class Disassemble(SelectionAction):
    title = "Disassemble"
    explanation = "These hold registered parts, which become loose and stay whole. No other battery is changed."

    def __init__(self, ids: list[int], *args: Any) -> None:
        super().__init__(outermost_wholes(ids), *args)

    def perform(self, request: HttpRequest) -> HttpResponse:
        return _progress_page(request, start_disassembling(battery_ids=self.ids, actor=actor_of(request)))


class _DraftField(forms.ModelChoiceField):
    def label_from_instance(self, obj: Any) -> str:
        return f"{obj}: {obj.get_kind_display()}, {obj.customer} {obj.reference}"


class Ship(SelectionAction):
    title = "Ship"
    shipment = _DraftField(
        Shipment.objects.filter(status=Shipment.Status.DRAFT).select_related("customer"),
        required=False,
        empty_label="A new one",
        label="Add them to the shipment",
    )
    kind = forms.ChoiceField(choices=Shipment.Kind.choices, label="Kind of a new one")
    customer = forms.ModelChoiceField(
        Customer.objects.all(), required=False, empty_label="Choose…", label="Customer of a new one"
    )
    name = forms.CharField(required=False, max_length=200, label="Or a new customer's name")
    address = forms.CharField(required=False, max_length=2000, label="Its address", widget=forms.Textarea({"rows": 3}))

    def perform(self, request: HttpRequest) -> HttpResponse:
        new = Customer(name=self.cleaned_data.pop("name"), address=self.cleaned_data.pop("address"))
        if new.name or new.address:
            if self.cleaned_data["customer"] or not new.name:
                raise InputError("Either choose a customer, or give the name and address of a new one.")
            self.cleaned_data["customer"] = new
        shipment, added = add_to_any(battery_ids=self.ids, **self.cleaned_data, actor=actor_of(request))
        messages.add_message(request, *outcome_of_adding(added))
        return redirect("console:shipment", shipment.pk)


ACTIONS: dict[str, type[SelectionAction]] = {
    "move": Move,
    "disassemble": Disassemble,
    "inspect": Inspect,
    "queue": Queue,
    "ship": Ship,
}


def _numbers(texts: list[str]) -> list[int]:
    if len(texts) > MOST_CHOSEN or not all(text.isdecimal() and len(text) < 18 for text in texts):
        raise InputError("The choice of batteries is damaged. Choose them again.")
    return [int(text) for text in texts]


def _chosen(request: HttpRequest) -> QuerySet[Battery]:
    if ticked := request.GET.getlist("ticked"):
        return Battery.objects.filter(pk__in=_numbers(ticked))
    filters = cast(FilteredAdmin, admin.site.get_model_admin(Battery)).filtered(request.GET)
    if filters.errors:
        raise InputError(next(iter(filters.errors.values()))[0])
    return filters.qs


@needs_role(Role.VIEWER)
@shows_errors
def page(request: HttpRequest, name: str) -> HttpResponse:
    if name in ACTIONS or request.method == "POST":
        require(actor_of(request), Role.OPERATOR)
    if name in LIST_FILES:
        return LIST_FILES[name].response(_chosen(request))
    if name not in ACTIONS:
        raise Http404
    back = _list_address(request)
    # What is done is what was shown, even if the filters would find others by now.
    sent = Battery.objects.filter(pk__in=_numbers(request.POST.get("ids", "").split()))
    ids = ids_of(sent if request.method == "POST" else _chosen(request))
    form = ACTIONS[name](ids, request.POST or None)
    if form.is_valid():
        with errors_on(form):
            return form.perform(request) or redirect(back)
    named = Battery.objects.filter(pk__in=form.ids[-_NAMED:])
    title = f"{form.title} {counted(len(form.ids))}"
    return render_page(
        request, "selection", title, form=form, named=named, others=len(form.ids) - len(named), back=back
    )


@read_only_view
def progress(request: HttpRequest, pk: int) -> HttpResponse:
    shown = latest_work(_WORK, pk=pk)
    if shown["operation"] is None:
        raise Http404
    if "live" in request.GET:
        return render_part(request, "parts/work", **shown)
    return render_page(request, "selection_work", shown["work"], back=_list_address(request), **shown)
