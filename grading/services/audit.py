"""The audit trail. Record an event in the same transaction as the change that it describes."""

import math
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model

from estimation.plain import plain
from grading.models import Battery, Event
from grading.roles import Actor, name_of


def event(kind: str, summary: str, *, actor: Actor, battery: Battery | None = None, **data: Any) -> Event:
    """An unsaved event, for bulk writes."""
    return Event(kind=kind, summary=summary, actor=name_of(actor), battery=battery, data=plain(data))


def record(kind: str, summary: str, *, actor: Actor, battery: Battery | None = None, **data: Any) -> Event:
    recorded = event(kind, summary, actor=actor, battery=battery, **data)
    recorded.save()
    return recorded


def _field_texts(instance: Model) -> dict[str, str]:
    return {field.name: field.value_to_string(instance) for field in instance._meta.concrete_fields if field.editable}


@transaction.atomic
def save_record(instance: Model, *, actor: Actor) -> None:
    """Validate and save a reference record, noting each field's old and new value. Not for records with secrets."""
    for field in instance._meta.concrete_fields:
        if isinstance(value := field.value_from_object(instance), float) and not math.isfinite(value):
            raise ValidationError({field.name: "Enter a finite number."})
    instance.full_clean()
    stored = type(instance)._default_manager.filter(pk=instance.pk).first()
    before = _field_texts(stored) if stored else {}
    changed = [name for name, now in _field_texts(instance).items() if before.get(name) != now]
    # Only those, so that an edit cannot undo what a worker wrote meanwhile, such as a grade or an alarm.
    instance.save(update_fields=changed if stored else None)
    changes = {name: [before.get(name), now] for name, now in _field_texts(instance).items() if before.get(name) != now}
    if changes:
        noun, verb = str(instance._meta.verbose_name), "changed" if stored else "created"
        kind, battery = f"{noun.replace(' ', '_')}.{verb}", instance if isinstance(instance, Battery) else None
        record(kind, f"{noun.capitalize()} {instance} {verb}", actor=actor, battery=battery, changes=changes)
