"""A policy's rules as ordinary form fields, drawn from the schema of `Rules`."""

from typing import Any, get_args

from django import forms
from unfold import widgets

from grading.admin.base import errors_on
from grading.admin.units import ScaledField, prefixed_for
from grading.decision.grades import GRADES, REUSE_GRADES
from grading.decision.rules import Limits, Requirement, Rules, Use, parse_rules
from grading.models import Policy


def _choices(literal: Any) -> list[tuple[str, str]]:
    return [(value, value.replace("_", " ")) for value in get_args(literal)]


def _checkboxes(literal: Any, **options: Any) -> forms.Field:
    widget = widgets.UnfoldAdminCheckboxSelectMultipleWidget
    return forms.MultipleChoiceField(choices=_choices(literal), required=False, widget=widget, **options)


def _fields_of(name: str) -> dict[str, forms.Field]:
    """A rule with a value for each grade has a field for each, named `<rule>__<grade>`."""
    rule = Rules.model_fields[name]
    text: dict[str, Any] = {"label": rule.title, "help_text": rule.description or ""}
    number = widgets.UnfoldAdminDecimalFieldWidget
    if rule.annotation is Limits:
        return {f"{name}__{grade}": forms.FloatField(label=f"Grade {grade}", widget=number) for grade in REUSE_GRADES}
    if name == "uses":
        return {f"uses__{grade}": _checkboxes(Use, label=f"Grade {grade}") for grade in GRADES}
    if name == "required":
        return {name: _checkboxes(Requirement, **text)}
    if unit := prefixed_for(name):
        text["label"] = unit.label(text["label"])
        return {name: ScaledField(unit.ohms, widget=widgets.UnfoldAdminTextInputWidget, **text)}
    if rule.annotation in (int, float):
        return {name: (forms.IntegerField if rule.annotation is int else forms.FloatField)(widget=number, **text)}
    return {name: forms.ChoiceField(choices=_choices(rule.annotation), widget=widgets.UnfoldAdminSelectWidget, **text)}


RULE_FIELDS = {name: _fields_of(name) for name in Rules.model_fields}


def form_values(rules: Rules) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in rules.model_dump(mode="json").items():
        values |= (
            {f"{name}__{grade}": item for grade, item in value.items()} if isinstance(value, dict) else {name: value}
        )
    return values


def rule_fieldsets() -> list[tuple[str | None, Any]]:
    graded = {name: fields for name, fields in RULE_FIELDS.items() if len(fields) > 1}
    return [
        *(
            (rule.title, {"fields": [tuple(fields)], "description": rule.description or ""})
            for name, fields in graded.items()
            if (rule := Rules.model_fields[name])
        ),
        ("Decision rule, caps and gates", {"fields": [name for name in RULE_FIELDS if name not in graded]}),
    ]


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{grade}: {_in_words(item)}" for grade, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_in_words, value)) or "none"
    return f"{value:,.10g}" if isinstance(value, float) else str(value).replace("_", " ")


def described_rules(rules: Rules) -> dict[str, str]:
    described = {}
    for name, value in rules.model_dump(mode="json").items():
        title, unit = str(Rules.model_fields[name].title), prefixed_for(name)
        described[unit.label(title) if unit else title] = _in_words(value / unit.ohms if unit else value)
    return described


class _PolicyForm(forms.ModelForm):
    class Meta:
        model = Policy
        fields = ["name", "note"]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.initial = form_values(self.instance.parsed_rules()) | dict(self.initial)

    def clean(self) -> None:
        if self.errors:
            return
        rules: dict[str, Any] = {}
        for field in form_values(Rules()):
            name, _, grade = field.partition("__")
            (rules.setdefault(name, {}) if grade else rules)[grade or name] = self.cleaned_data[field]
        with errors_on(self):
            self.instance.rules = parse_rules(rules).model_dump(mode="json")


PolicyForm = type(
    "PolicyForm", (_PolicyForm,), {key: field for fields in RULE_FIELDS.values() for key, field in fields.items()}
)
