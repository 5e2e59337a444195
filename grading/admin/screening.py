"""Training a screening model, judging its accuracy, and activating it."""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest

from estimation.errors import InputError
from estimation.screening.model import FEWEST_CELLS
from estimation.screening.validation import ACCURACY_LABELS
from grading.admin.base import actor_of
from grading.admin.workflows import WorkflowAdmin, either, typed
from grading.models import BatteryType, Operation
from grading.models.screening import ScreeningModel
from grading.roles import Actor, Role
from grading.services import screening

_CHECKS_SHOWN = 50


class TrainingForm(forms.Form):
    type = forms.ModelChoiceField(BatteryType.objects.all(), label="Battery type")
    kind = forms.TypedChoiceField(
        choices=ScreeningModel.Kind.choices,
        label="Estimate from",
        required=False,
        empty_value=ScreeningModel.Kind.PULSES,
    )
    simulated = either("Learn from", "Real batteries", "Simulated batteries")


class ActivationForm(forms.ModelForm):
    # Each choice also shows its procedure's name.
    full_test = ScreeningModel._meta.get_field("full_test").formfield(
        choices=[(name, f"{name}: {text}") for name, text in ScreeningModel.FullTest.choices]
    )

    class Meta:
        model = ScreeningModel
        fields = ["check_share_percent", "full_test"]


@admin.register(ScreeningModel)
class ScreeningModelAdmin(WorkflowAdmin):
    list_display = ["__str__", "state", "training_cells", "error", "coverage", "settled", "simulated", "trained_at"]
    list_filter = ["state", "type"]
    list_select_related = ["type"]
    start_role, start_form, result_key = Role.ENGINEER, TrainingForm, "model"
    start_title = "Train a screening model"
    start_help = (
        "It learns from this site's batteries that had both a screening and a capacity test or, for curves, a "
        f"two-stage test: at least {FEWEST_CELLS}, and better 50 that span every grade. It grades nothing until you "
        "activate it."
    )
    page_template = "screening_model"

    def _figure(self, model: ScreeningModel, key: str) -> str:
        return "" if model.accuracy[key] is None else f"{model.accuracy[key]:.1f} %"

    def error(self, model: ScreeningModel) -> str:
        return self._figure(model, "mape_percent")

    def coverage(self, model: ScreeningModel) -> str:
        return self._figure(model, "coverage_percent")

    def settled(self, model: ScreeningModel) -> str:
        return self._figure(model, "settled_percent")

    def start(self, wanted: dict[str, Any], actor: Actor) -> Operation:
        return screening.start_training(**wanted, actor=actor)

    def page_context(self, request: HttpRequest, record: ScreeningModel) -> dict[str, Any]:
        checks = screening.checks_of(record)
        return {
            "model": record,
            "headings": ACCURACY_LABELS.values(),
            "curve": [[point.get(key) for key in ACCURACY_LABELS] for point in record.learning_curve],
            "screened": record.screenings.count(),
            "checked": checks.count(),
            "checks": checks.reverse().select_related("battery")[:_CHECKS_SHOWN],
            "refusal": screening.why_not_activate(record),
            "form": ActivationForm(instance=record) if self.has_engineer_permission(request) else None,
        }

    def act(self, request: HttpRequest, record: ScreeningModel) -> str:
        if "suspend" in request.POST:
            screening.suspend_model(model=record, reason=typed(request, "reason"), actor=actor_of(request))
            return f"{record} is suspended. Batteries that it graded are being assessed again."
        form = ActivationForm(request.POST)
        if not form.is_valid():
            raise InputError(" ".join(f"{field.label}: {error}" for field in form for error in field.errors))
        screening.activate_model(model=record, **form.cleaned_data, actor=actor_of(request))
        return f"{record} is active."
