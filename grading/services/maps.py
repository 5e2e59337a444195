"""Column maps saved under a name."""

from django.db import transaction

from estimation.errors import InputError
from grading.errors import Conflict
from grading.models.maps import SavedMap
from grading.readers.maps import EXAMPLE
from grading.roles import Actor, Role, require
from grading.services import audit


@transaction.atomic
def save_map(*, name: str, column_map: str, note: str = "", actor: Actor) -> SavedMap:
    """An operator may add a map. Changing one that others use takes an engineer, in the admin or the API."""
    require(actor, Role.OPERATOR)
    if known := SavedMap.objects.filter(name=name).first():
        if known.column_map != column_map.strip():
            raise Conflict(f"Another column map is saved as {name!r}. Choose another name, or ask an engineer.")
        return known
    saved = SavedMap(name=name, column_map=column_map.strip(), note=note)
    audit.save_record(saved, actor=actor)
    return saved


def resolve_map(column_map: str) -> str:
    """The text of a map that is given either in full or by its saved name."""
    column_map = column_map.strip()
    if not column_map or "=" in column_map:
        return column_map
    if saved := SavedMap.objects.filter(name=column_map).first():
        return saved.column_map
    names = ", ".join(SavedMap.objects.values_list("name", flat=True)[:20]) or "none"
    raise InputError(f"No column map is saved as {column_map[:100]!r} (saved: {names}). Or write one: {EXAMPLE}")
