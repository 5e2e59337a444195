"""The battery that a write has locked or has just registered, and the kinds of record that it lacks.

Most batteries on a line have a few checks and nothing else. All of this is kept in `grading.read_cache`, and so
only inside `caching_reads()`.
"""

from functools import cache

from django.db import connection
from django.db.models import ForeignObjectRel

from grading import read_cache
from grading.models import Battery, BatteryType, Customer, Lot

# Those that `Battery.may_have` is asked about.
_RELATIONS = {
    "bmsreadings", "capacityhistorys", "certificates", "children", "jobs", "measurements", "members", "memberships",
    "readings", "review", "screenings", "usagelogs",
}  # fmt: skip


@cache
def _relations() -> list[ForeignObjectRel]:
    return [relation for relation in Battery._meta.related_objects if relation.accessor_name in _RELATIONS]


def _have_rows(battery: Battery) -> tuple[bool, ...]:
    """In SQL, since the ORM would take as long over it as over the queries that it saves."""
    quoted = connection.ops.quote_name
    places = ((quoted(one.field.model._meta.db_table), quoted(str(one.field.column))) for one in _relations())
    questions = [f"EXISTS(SELECT 1 FROM {table} WHERE {column} = %s)" for table, column in places]
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {', '.join(questions)}", [battery.pk] * len(questions))
        return cursor.fetchone()


def locked_battery(battery_id: int) -> Battery | None:
    """The object that is known to be locked and as stored."""
    return read_cache.get(("locked", battery_id))


def note_locked(battery: Battery) -> None:
    """Caches a battery that is locked, and has just been read or saved."""
    if read_cache.is_caching():
        # Read now, before any policy is: a review must never pair an older policy with a newer revision.
        _ = battery.type, battery.lot
        read_cache.put(("locked", battery.pk), battery, Battery, BatteryType, Lot, Customer)


def save_locked(battery: Battery, fields: list[str]) -> None:
    """Save some fields. A battery that was noted as locked stays so."""
    was_locked = locked_battery(battery.pk) is battery
    battery.save(update_fields=fields)
    if was_locked:
        note_locked(battery)


def note_absent_records(battery: Battery, *, new: bool = False) -> None:
    """For `Battery.may_have`, once the battery is locked. It takes one query, and none for a `new` one."""
    if not read_cache.is_caching() or read_cache.get(("absences noted", battery.pk)):
        return
    read_cache.put(("absences noted", battery.pk), True)
    for relation, has_rows in zip(
        _relations(), [False] * len(_relations()) if new else _have_rows(battery), strict=True
    ):
        if not has_rows:
            read_cache.put(("lacks", battery.pk, relation.accessor_name), True, relation.field.model)
