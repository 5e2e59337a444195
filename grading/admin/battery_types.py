"""The form of a battery type, blank or filled in from a ready-made one."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.html import format_html
from unfold.widgets import UnfoldBooleanWidget

from estimation.errors import InputError
from estimation.spec import CHEMISTRIES
from grading.admin.base import actor_of
from grading.admin.policy_choice import PolicyChoosingAdmin
from grading.models import Battery, BatteryType
from grading.models.batteries import BASELINE_FIELDS
from grading.ready_made.types import READY_MADE, Figure, ReadyMade
from grading.services.assessments import assess
from grading.services.battery_types import NEEDED_OF_READY_MADE, confirm_limits, require_possible

_WHOLE, _PER_CELL = "Whole battery.", "Per cell."
_HELP = {
    "rated_capacity_ah": f"{_WHOLE} One cell's, times the cells in parallel.",
    "series": "1 for a single cell.",
    "parallel": "1 for a single cell.",
    "cell_v_min": f"{_PER_CELL} Where a discharge ends.",
    "cell_v_max": f"{_PER_CELL} Where a charge ends.",
    "max_charge_a": f"{_WHOLE} The bench will not run without it.",
    "max_discharge_a": f"{_WHOLE} The bench will not run without it.",
    "rated_energy_wh": f"{_WHOLE} SOH by energy is not judged without it.",
    "nominal_capacity_ah": _WHOLE,
    "mass_kg": f"{_WHOLE} For packing lists and figures.",
    **{ohm: _WHOLE for ohm, _ in BASELINE_FIELDS.values()},
    **{source: "A data sheet, or who measured which new battery." for _, source in BASELINE_FIELDS.values()},
}
_TYPICAL = ", ".join(f"{name.upper()} {one.v_min:g} to {one.v_max:g} V" for name, one in CHEMISTRIES.items())
_GRADING_FIELDS = [
    ("name", "level"),
    ("chemistry", "rated_capacity_ah"),
    ("series", "parallel"),
    ("cell_v_min", "cell_v_max"),
]
_TEST_LIMIT_FIELDS = [
    ("max_charge_a", "max_discharge_a"),
    ("min_temperature_c", "max_temperature_c"),
    "has_own_protection",
]
_OTHER_FIELDS = [
    ("manufacturer", "mass_kg"),
    ("rated_energy_wh", "nominal_capacity_ah"),
    ("module_layout", "calendar_life_years"),
    ("normal_r0_acir_ratio", "policy_name"),
]


def _citation(figure: Figure) -> str:
    value = figure.value.upper() if isinstance(figure.value, str) else f"{figure.value:g}"
    how = f" ({figure.derivation})" if figure.derivation else ""
    link = 'Source of {}{}: <a class="link" href="{}" rel="noreferrer" target="_blank">{}</a>.'
    return format_html(link, value, how, figure.source.url, figure.source.title)


def referring_battery(request: HttpRequest, kind: BatteryType) -> Battery | None:
    """The battery whose page led here."""
    serial = request.GET.get("battery", "").replace("\0", "")
    return kind.batteries.filter(serial=serial).first() if serial else None


class BatteryTypeForm(forms.ModelForm):
    ready_made: ReadyMade | None = None
    limits_checked = forms.BooleanField(
        required=False,
        widget=UnfoldBooleanWidget,
        label="I have checked these limits",
        help_text="Against the battery's label or its maker's data: the rating, the voltages, the currents and the "
        "temperatures. Until then no test starts and no grade is final.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, field in self.fields.items():
            field.help_text = _HELP.get(name, field.help_text)
            if self.ready_made and (figure := self.ready_made.figures.get(name)):
                field.help_text = format_html("{} {}", field.help_text, _citation(figure))
            elif self.ready_made and name in (*NEEDED_OF_READY_MADE, "max_charge_a", "max_discharge_a"):
                field.help_text = f"{field.help_text} No source gave it."
            if self.ready_made and name in NEEDED_OF_READY_MADE:
                field.required = True

    def _post_clean(self) -> None:
        """Checks the baseline resistances here, once the instance has the capacity and layout that bound them."""
        before = {ohm: getattr(self.instance, ohm) for ohm, _ in BASELINE_FIELDS.values()}
        super()._post_clean()  # type: ignore[misc]
        for ohm, source in () if self.errors else BASELINE_FIELDS.values():
            if (value := self.cleaned_data.get(ohm)) and value != before[ohm]:
                try:
                    require_possible(value, self.instance)
                except InputError as error:
                    self.add_error(ohm, str(error))
                if not self.cleaned_data.get(source):
                    self.add_error(source, "Say where the value comes from. Certificates print it.")


@admin.register(BatteryType)
class BatteryTypeAdmin(PolicyChoosingAdmin):
    form = BatteryTypeForm
    list_display = ["name", "level", "chemistry", "rated_capacity_ah", "series", "parallel", "limits"]
    search_fields = ["name"]
    list_before_template = "grading/type_list_note.html"
    change_form_before_template = "grading/type_form_note.html"

    @admin.display(description="Limits")
    def limits(self, kind: BatteryType) -> str:
        if kind.limits_confirmed_at:
            return f"Confirmed by {kind.limits_confirmed_by}"
        return "Not confirmed" if kind.limits_unconfirmed else "Entered here"

    def _ready_made(self, request: HttpRequest, kind: BatteryType | None) -> ReadyMade | None:
        return READY_MADE.get(kind.ready_made if kind else request.GET.get("ready_made", ""))

    def get_form(self, request: HttpRequest, obj: Any = None, change: bool = False, **kwargs: Any) -> Any:
        form = super().get_form(request, obj, change=change, **kwargs)
        form.ready_made = self._ready_made(request, obj)
        return form

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        ready_made = self._ready_made(request, None)
        return ready_made.facts() if ready_made else super().get_changeform_initial_data(request)

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        ready_made = self._ready_made(request, obj)
        typical = f"{'Typical voltages are' if ready_made else 'Voltages left empty are taken as'} {_TYPICAL}."
        folded = {"classes": ["collapse"]}
        baselines = "Optional. If you know none, leave these empty: a tested battery's page offers other ways on."
        fieldsets = [
            ("What a grade needs", {"fields": _GRADING_FIELDS, "description": typical}),
            ("Limits for tests", {"fields": _TEST_LIMIT_FIELDS, **({} if ready_made else folded)}),
            ("Resistance when new", {"fields": list(BASELINE_FIELDS.values()), "description": baselines, **folded}),
            ("More", {"fields": _OTHER_FIELDS, **folded}),
        ]
        if (obj.limits_unconfirmed if obj else ready_made) and self.has_change_permission(request):
            fieldsets.insert(2, ("Confirmation", {"fields": ["limits_checked"]}))
        return fieldsets

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if form.ready_made and not change:
            obj.ready_made = form.ready_made.key
        super().save_model(request, obj, form, change)
        if form.cleaned_data.get("limits_checked"):
            confirm_limits(kind=obj, actor=actor_of(request))
        elif obj.limits_unconfirmed:
            messages.warning(
                request, f"The limits of {obj} are not confirmed, so no test starts and no grade is final."
            )
        if battery := referring_battery(request, obj):
            assess(battery=battery, actor=actor_of(request))

    def response_change(self, request: HttpRequest, obj: Any) -> HttpResponse:
        response, battery = super().response_change(request, obj), referring_battery(request, obj)
        return redirect("console:battery", battery.pk) if battery and "_save" in request.POST else response

    def response_add(
        self, request: HttpRequest, obj: BatteryType, post_url_continue: str | None = None
    ) -> HttpResponse:
        response = super().response_add(request, obj, post_url_continue)
        # On a new site, the home page has the next step toward a first grade.
        first = "_save" in request.POST and "_popup" not in request.POST and not Battery.objects.exists()
        return redirect("admin:index") if first else response
