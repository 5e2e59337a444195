"""Many batteries or readings in one call. All are stored, or none is and each bad row is named."""

from collections.abc import Mapping, Sequence
from typing import Any

from django.core.exceptions import ValidationError

from estimation.errors import InputError
from grading.models import Battery, BatteryType, Event, Lot, Operation
from grading.roles import Actor, Role, require
from grading.services import audit, operations
from grading.services.batteries import contents_of, holders_of, location_of_whole
from grading.services.evidence import record_reading
from grading.services.locations import location_name
from grading.services.reviews import review_holders_soon, review_soon
from grading.transactions import write_transaction

Row = Mapping[str, Any]


class BadRows(InputError):
    """`fields` holds each bad row's problems under `<name>.<index from 0>`."""

    def __init__(self, name: str, problems: dict[int, list[str]]) -> None:
        index, first = next(iter(problems.items()))
        super().__init__(f"{len(problems)} of the {name} are bad, so none was stored. At {index}: {first[0]}")
        self.fields = {f"{name}.{index}": messages for index, messages in problems.items()}


def problems_in(error: InputError | ValidationError) -> list[str]:
    if isinstance(error, InputError):
        return [str(error)]
    return [f"{field}: {message}" for field, messages in error.message_dict.items() for message in messages]


def _find(known: Mapping[str, Any], name: str, noun: str) -> Any:
    if name not in known:
        raise InputError(f"There is no {noun} {name!r}.")
    return known[name]


def _new_battery(row: Row, types: Mapping[str, Any], lots: Mapping[str, Any], known: Mapping[str, Any]) -> Battery:
    if row["serial"] in known:
        raise InputError(f"The serial {row['serial']} is already registered, or is given twice.")
    parent = _find(known, row["parent"], "battery") if row.get("parent") else None
    lot = _find(lots, row["lot"], "lot") if row.get("lot") else parent and parent.lot
    battery = Battery(**{**row, "type": _find(types, row["type"], "battery type"), "lot": lot, "parent": parent})
    battery.clean_fields(exclude=["type", "lot", "parent"])
    battery.clean()
    return battery


@write_transaction
def register_batteries(*, rows: Sequence[Row], actor: Actor) -> list[Battery]:
    """Rows name their type, lot and parent. A parent may be an earlier row."""
    require(actor, Role.OPERATOR)
    types = BatteryType.objects.in_bulk({row["type"] for row in rows}, field_name="name")
    lots = Lot.objects.in_bulk({row["lot"] for row in rows if row.get("lot")}, field_name="code")
    serials = {row[key] for row in rows for key in ("serial", "parent") if row.get(key)}
    known = Battery.objects.select_related("type", "lot").in_bulk(serials, field_name="serial")
    batteries, problems = [], {}
    for index, row in enumerate(rows):
        try:
            batteries.append(known.setdefault(row["serial"], _new_battery(row, types, lots, known)))
        except (InputError, ValidationError) as error:
            problems[index] = problems_in(error)
    if problems:
        raise BadRows("batteries", problems)
    names = {text: location_name(text, actor=actor) for text in sorted({battery.location for battery in batteries})}
    for battery in batteries:
        battery.location = names[battery.location] or location_of_whole(battery)
    for level in ("pack", "module", "cell"):
        Battery.objects.bulk_create([battery for battery in batteries if battery.level == level], batch_size=2000)
    review_holders_soon(batteries)
    events = [
        audit.event("battery.registered", f"{battery} registered as {battery.type}", actor=actor, battery=battery)
        for battery in batteries
    ]
    Event.objects.bulk_create(events, batch_size=2000)
    return batteries


@write_transaction
def record_readings(*, rows: Sequence[Row], actor: Actor) -> Operation:
    """Rows name their battery by `serial`. The readings are stored at once and assessed in the background."""
    require(actor, Role.OPERATOR)
    known = Battery.objects.in_bulk({row["serial"] for row in rows}, field_name="serial")
    problems = {}
    for index, row in enumerate(rows):
        details = {key: value for key, value in row.items() if key != "serial"}
        try:
            record_reading(battery=_find(known, row["serial"], "battery"), reassess=False, actor=actor, **details)
        except (InputError, ValidationError) as error:
            problems[index] = problems_in(error)
    if problems:
        raise BadRows("readings", problems)
    # Until they are assessed, nothing may rely on what was known of them, their parts or their wholes.
    related = (one for battery in known.values() for one in (battery, *contents_of(battery), *holders_of(battery)))
    review_soon(one.pk for one in related)
    return operations.start("assess_batteries", actor=actor, battery_ids=[battery.pk for battery in known.values()])
