"""Procedures in the admin: the shipped ones to read and copy, and the site's own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html

from estimation.errors import InputError
from grading.admin.base import ReadOnlyAdmin, actor_of
from instruments.models import StoredProcedure
from instruments.procedure_form import ProcedureForm, steps_table
from instruments.procedures.shipped import SHIPPED, Definition
from instruments.services.procedures import add_procedure, available_procedures, expected_duration_s


def duration(seconds: float) -> str:
    return f"{seconds / 3600:.1f} h" if seconds >= 3600 else f"{seconds:.0f} s"


@dataclass(frozen=True)
class _Offer:
    name: str
    version: int
    definition: Definition
    title: str
    duration: str

    @property
    def has_steps(self) -> bool:
        return "steps" in self.definition

    @property
    def steps(self) -> str:
        return steps_table(self.definition)


def _on_offer() -> Iterator[_Offer]:
    for name, (version, definition) in available_procedures().items():
        with suppress(InputError):  # No battery could run it.
            yield _Offer(name, version, definition, definition["title"], duration(expected_duration_s(definition)))


def procedure_choices() -> list[tuple[str, str]]:
    return [(offer.name, f"{offer.name}: {offer.title} (about {offer.duration})") for offer in _on_offer()]


@admin.display(description="Steps")
def steps_in_words(record: Any) -> str:
    """Of a stored procedure or a job."""
    title = record.definition.get("title", "")
    return format_html('<div class="console"><p>{}</p>{}</div>', title, steps_table(record.definition))


@admin.register(StoredProcedure)
class ProcedureAdmin(ReadOnlyAdmin):
    form = ProcedureForm
    list_display = ["name", "version", "created_at"]
    list_before_template = "instruments/procedures_on_offer.html"
    in_words = staticmethod(steps_in_words)

    def changelist_view(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> HttpResponse:
        return super().changelist_view(request, (extra_context or {}) | {"on_offer": list(_on_offer())})

    def has_add_permission(self, request: HttpRequest) -> bool:
        return self.has_engineer_permission(request)

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        name = request.GET.get("from", "")
        _, definition = available_procedures().get(name, (0, {}))
        return definition | {"name": "" if name in SHIPPED else name} if "steps" in definition else {}

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        if obj:
            return ["name", "version", "created_at", "in_words"]
        return ["name", "title", "conditioning", "steps", ("resolution_mv", "read_within_s"), "step_file"]

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        obj.pk = add_procedure(name=obj.name, definition=obj.definition, actor=actor_of(request)).pk
        obj.refresh_from_db()
