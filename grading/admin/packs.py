"""Proposing packs, reading the pick list, and accepting them."""

from typing import Any

from django import forms
from django.contrib import admin
from django.core.paginator import Paginator
from django.db.models import Count, QuerySet
from django.http import HttpRequest

from estimation.errors import InputError
from estimation.matching.stock import ADVISED, TOLERANCE_LABELS, Tolerances
from grading.admin.base import actor_of
from grading.admin.workflows import WorkflowAdmin, either, typed
from grading.decision.grades import REUSE_GRADES
from grading.models import BatteryType, Lot, Operation
from grading.models.batteries import Level
from grading.models.packs import PackProposal
from grading.roles import Actor, Role
from grading.services import matching, packs
from grading.services.matching import pick_list

_CELLS_A_PAGE = 1000
_LEFTOVERS_A_PAGE = 200


class ProposingForm(forms.Form):
    type = forms.ModelChoiceField(BatteryType.objects.exclude(level=Level.PACK), label="Battery type")
    series = forms.IntegerField(label="In series", min_value=1, max_value=matching.MOST_IN_SERIES_OR_PARALLEL)
    parallel = forms.IntegerField(label="In parallel", min_value=1, max_value=matching.MOST_IN_SERIES_OR_PARALLEL)
    most_packs = forms.IntegerField(min_value=1, max_value=1_000_000, required=False, help_text="Empty: all that fit.")
    lot = forms.ModelChoiceField(Lot.objects.all(), required=False, empty_label="Any")
    lowest_grade = forms.ChoiceField(choices=[(grade, grade) for grade in REUSE_GRADES], initial="C")
    measured_only = either("Capacity", "Measured or estimated", "Measured only")
    simulated = either("Stock", "Real batteries", "Simulated batteries")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, label in TOLERANCE_LABELS.items():
            field = forms.IntegerField if name == "grade_steps" else forms.FloatField
            self.fields[name] = field(
                label=label, min_value=0, max_value=1_000_000, required=False, initial=getattr(ADVISED, name)
            )


@admin.register(PackProposal)
class PackProposalAdmin(WorkflowAdmin):
    list_display = ["__str__", "lot", "proposed", "accepted", "simulated", "created_by", "created_at"]
    list_filter = ["type"]
    list_select_related = ["type", "lot"]
    start_role, start_form, result_key = Role.OPERATOR, ProposingForm, "proposal"
    start_title = "Propose packs"
    start_help = (
        "As many packs as the graded stock of one type allows. A spread is how far a pack's highest value may exceed "
        "its lowest; leave it empty for no limit. Nothing is reserved until you accept."
    )
    page_template = "pack_proposal"

    def get_queryset(self, request: HttpRequest) -> QuerySet[PackProposal]:
        return super().get_queryset(request).annotate(pack_count=Count("packs"), built_count=Count("packs__battery"))

    def proposed(self, proposal: Any) -> int:
        return proposal.pack_count

    def accepted(self, proposal: Any) -> int:
        return proposal.built_count

    def start(self, wanted: dict[str, Any], actor: Actor) -> Operation:
        tolerances = Tolerances(**{name: wanted.pop(name) for name in TOLERANCE_LABELS})
        return matching.start_proposing(**wanted, tolerances=tolerances, actor=actor)

    def page_context(self, request: HttpRequest, record: PackProposal) -> dict[str, Any]:
        packs_a_page = max(1, min(25, _CELLS_A_PAGE // (record.series * record.parallel)))
        packs = Paginator(record.packs.select_related("battery"), packs_a_page).get_page(request.GET.get("packs"))
        for pack in packs:
            pack.cells = pick_list(pack)
        return {
            "proposal": record,
            "limits": [(label, record.criteria[name]) for name, label in TOLERANCE_LABELS.items()],
            "packs": packs,
            "leftovers": Paginator(record.leftovers, _LEFTOVERS_A_PAGE).get_page(request.GET.get("leftovers")),
        }

    def act(self, request: HttpRequest, record: PackProposal) -> str:
        number, actor = request.POST.get("number"), actor_of(request)
        pack = next((pack for pack in record.packs.only("number", "battery") if str(pack.number) == number), None)
        if number and pack is None:
            raise InputError(f"{record} has no such pack.")
        if "release" in request.POST:
            if pack is None or pack.battery is None:
                raise InputError("That pack was not accepted, so it holds no cells.")
            packs.release_pack(pack=pack.battery, reason=typed(request, "reason"), actor=actor)
            return f"The cells of {pack.battery} are back in stock."
        serials = {pack.number: typed(request, "serial")} if pack else None
        built = packs.accept_packs(proposal=record, serials=serials, actor=actor)
        return f"Cells are reserved for {built[0] if len(built) == 1 else f'{len(built)} packs'}. Build, then test."
