"""Adding a ready-made type, confirming its limits, and saying how a type's resistance is judged."""

from dataclasses import dataclass
from statistics import median

from django.db.models import QuerySet
from django.utils import timezone

from estimation.errors import InputError
from grading.errors import Conflict
from grading.evidence.baselines import LIMIT, STOCK, UNJUDGED, StandIn
from grading.evidence.peers import MOST_PEERS
from grading.evidence.resistance import RESISTANCES, at_room_temperature, possible_for
from grading.models import Battery, BatteryType
from grading.models.batteries import BASELINE_FIELDS
from grading.ready_made.types import ReadyMade
from grading.roles import Actor, Role, name_of, require
from grading.services import audit, operations
from grading.services.assessments import assess
from grading.services.batches import Batch, register
from grading.transactions import lock_row, write_transaction

FEWEST_IN_STOCK = 5
MOST_REASON_CHARACTERS = 300
# No typical value is taken for these where a ready-made type lacks them.
NEEDED_OF_READY_MADE = ("chemistry", "rated_capacity_ah", "cell_v_min", "cell_v_max")


@dataclass(frozen=True)
class StockResistance:
    kind: str
    count: int
    median_ohm: float


def _waiting(type_id: int) -> QuerySet[Battery]:
    here = (Battery.Status.RECEIVED, Battery.Status.GRADED, Battery.Status.QUARANTINED)
    return Battery.objects.filter(type=type_id, status__in=here, assessment__provisional=True)


def _assess_waiting(kind: BatteryType, actor: Actor) -> None:
    if _waiting(kind.pk).exists():
        operations.start("assess_type", actor=actor, type_id=kind.pk)


def add_ready_made(*, ready_made: ReadyMade, actor: Actor, **facts: object) -> BatteryType:
    """`facts` fill in or replace its figures. Its limits are left unconfirmed."""
    require(actor, Role.ENGINEER)
    facts = ready_made.facts() | facts
    if lacking := [name for name in NEEDED_OF_READY_MADE if not facts.get(name)]:
        raise InputError(f"No source gave these figures of {ready_made.name}, so state them: {', '.join(lacking)}.")
    kind = BatteryType(ready_made=ready_made.key, **facts)
    audit.save_record(kind, actor=actor)
    return kind


@write_transaction
def confirm_limits(*, kind: BatteryType, actor: Actor) -> None:
    """Say that its rating, voltage window, currents and temperatures are right for the batteries in hand."""
    require(actor, Role.ENGINEER)
    lock_row(kind)
    if not kind.limits_unconfirmed:
        return
    kind.limits_confirmed_at, kind.limits_confirmed_by = timezone.now(), name_of(actor)
    kind.save(update_fields=["limits_confirmed_at", "limits_confirmed_by"])
    names = (*NEEDED_OF_READY_MADE, "series", "max_charge_a", "max_discharge_a", "min_temperature_c")
    limits = {name: getattr(kind, name) for name in (*names, "max_temperature_c")}
    audit.record("battery_type.limits_confirmed", f"Limits of {kind} confirmed", actor=actor, limits=limits)
    _assess_waiting(kind, actor)


def stock_resistances(kind: BatteryType) -> list[StockResistance]:
    """Of its newest batteries whose measured capacity earns grade A. Worn ones would raise the median."""
    tested = Battery.objects.filter(type=kind, assessment__simulated=False, soh_percent__isnull=False)
    keys = (f"assessment__result__{key}" for key in ("criteria", "holds", "resistances"))
    ohms: dict[str, list[float]] = {name: [] for name in RESISTANCES}
    for criteria, holds, resistances in tested.exclude(grade="recycle").values_list(*keys)[:MOST_PEERS]:
        if not holds and any((found["key"], found["grade"]) == ("soh", "A") for found in criteria):
            for found in resistances or ():
                if at_room_temperature(found.get("temperature_c")) and possible_for(found["ohm"], kind.spec()):
                    ohms[found["kind"]].append(found["ohm"])
    return [StockResistance(name, len(values), median(values)) for name, values in ohms.items() if values]


def require_possible(ohm: float, kind: BatteryType) -> None:
    if not possible_for(ohm, kind.spec()):
        size = f"{kind.rated_capacity_ah:g} Ah with {kind.series} in series"
        raise InputError(f"{1000 * ohm:g} mΩ is not possible for {size}. Check its unit.")


def _of_stock(kind: BatteryType, quantity: str, chosen: str) -> StandIn:
    found = next((one for one in stock_resistances(kind) if one.kind == quantity), None)
    if found is None or found.count < FEWEST_IN_STOCK:
        raise Conflict(
            f"That takes the {RESISTANCES[quantity]} of {FEWEST_IN_STOCK} batteries whose capacity earns grade A, and "
            f"{kind} has {found.count if found else 0}."
        )
    source = f"{found.count} used batteries of this type whose capacity earned grade A. Chosen {chosen}."
    return StandIn(STOCK, quantity, found.median_ohm, source)


def _stand_in(kind: BatteryType, basis: str, quantity: str, ohm: float | None, reason: str, actor: Actor) -> StandIn:
    chosen = f"by {name_of(actor)} on {timezone.localdate():%Y-%m-%d}"
    if basis not in (STOCK, LIMIT, UNJUDGED):
        raise InputError(f"Unknown basis {basis!r}: choose {STOCK}, {LIMIT} or {UNJUDGED}.")
    if basis != UNJUDGED and quantity not in RESISTANCES:
        raise InputError(f"Say which resistance is compared: {', '.join(RESISTANCES)}.")
    if basis == STOCK:
        return _of_stock(kind, quantity, chosen)
    if not 0 < len(reason) <= MOST_REASON_CHARACTERS:
        raise InputError(f"Give a reason of up to {MOST_REASON_CHARACTERS} characters. Certificates print it.")
    if basis == UNJUDGED:
        return StandIn(UNJUDGED, None, None, f"Decided {chosen}: {reason}")
    if ohm is None:
        raise InputError("State the highest resistance for grade A.")
    require_possible(ohm, kind)
    return StandIn(LIMIT, quantity, ohm, f"Set {chosen}: {reason}")


@write_transaction
def set_stand_in(
    *, kind: BatteryType, basis: str, quantity: str = "", ohm: float | None = None, reason: str = "", actor: Actor
) -> None:
    """Choose what stands in for a resistance when new. An empty `basis` withdraws the choice."""
    require(actor, Role.ENGINEER)
    lock_row(kind)
    new = _stand_in(kind, basis, quantity, ohm, reason.strip(), actor) if basis else StandIn("", None, None, "")
    kind.stand_in, kind.stand_in_kind = new.basis, new.kind or ""
    kind.stand_in_ohm, kind.stand_in_source = new.ohm, new.source
    kind.save(update_fields=["stand_in", "stand_in_kind", "stand_in_ohm", "stand_in_source"])
    summary = f"Resistance of {kind} is compared with: {new.described if basis else 'values when new alone'}"
    audit.record("battery_type.stand_in_set", summary, actor=actor, stand_in=new)
    _assess_waiting(kind, actor)


@write_transaction
def set_baseline(*, kind: BatteryType, quantity: str, ohm: float, source: str, actor: Actor) -> None:
    require(actor, Role.ENGINEER)
    lock_row(kind)
    require_possible(ohm, kind)
    for field, value in zip(BASELINE_FIELDS[quantity], (ohm, source), strict=True):
        setattr(kind, field, value)
    audit.save_record(kind, actor=actor)
    _assess_waiting(kind, actor)


register("assess_type", Batch(_waiting, assess, "assessed"))
