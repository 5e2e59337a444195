"""Accepting proposed packs, which reserves their cells, and the lineage that results."""

from collections.abc import Mapping, Sequence

from django.db import IntegrityError
from django.db.models import QuerySet
from django.utils import timezone

from estimation.errors import InputError
from grading.chunks import chunked
from grading.errors import Conflict, require_reason
from grading.models import Battery, BatteryType, Event
from grading.models.batteries import Level
from grading.models.packs import PackMember, PackProposal, ProposedPack
from grading.models.reviews import Review
from grading.roles import Actor, Role, require
from grading.services import audit
from grading.services.batteries import lock, register_battery, resting_status, set_status
from grading.services.reviews import catch_up, review
from grading.services.stock import for_sale, in_draft_shipments
from grading.statuses import require_change
from grading.transactions import write_transaction

Status = Battery.Status


def built_from(pack: Battery) -> QuerySet[PackMember]:
    """The cells that are in a pack built here, by group."""
    return pack.members.filter(released_at=None).select_related("cell")


def built_into(cell: Battery) -> PackMember | None:
    return cell.memberships.filter(released_at=None).select_related("pack").first()


def _pack_type(proposal: PackProposal, actor: Actor) -> BatteryType:
    """Named for the cells' type and the layout. What is known of a cell when new is not claimed for the pack."""
    cell, series, parallel = proposal.type, proposal.series, proposal.parallel
    name = f"{cell.name[: 99 - len(proposal.layout)]} {proposal.layout}"
    shape = {
        "level": Level.PACK,
        "chemistry": cell.chemistry,
        "series": cell.series * series,
        "parallel": cell.parallel * parallel,
    }
    if known := BatteryType.objects.filter(name=name).first():
        if any(getattr(known, key) != value for key, value in shape.items()):
            raise Conflict(f"The battery type {name} exists, but is not such a pack. Rename it.")
        return known
    kind = BatteryType(
        name=name,
        rated_capacity_ah=cell.rated_capacity_ah * parallel,
        rated_energy_wh=cell.rated_energy_wh and cell.rated_energy_wh * series * parallel,
        max_charge_a=cell.max_charge_a and cell.max_charge_a * parallel,
        max_discharge_a=cell.max_discharge_a and cell.max_discharge_a * parallel,
        **shape,
        **{
            key: getattr(cell, key)
            for key in ("cell_v_min", "cell_v_max", "min_temperature_c", "max_temperature_c", "policy_name")
        },
    )
    audit.save_record(kind, actor=actor)
    return kind


def _reserve(packs: Sequence[ProposedPack], actor: Actor) -> None:
    """Cells are locked in order of id, so that two acceptances cannot deadlock."""
    require_change(subject="A cell", before=Status.GRADED, status=Status.RESERVED, actor=actor)
    wanted = {cell["id"]: cell for pack in packs for cell in pack.cells}
    for ids in chunked(sorted(wanted)):
        rows = Battery.objects.filter(pk__in=ids)
        statuses = dict(rows.select_for_update(no_key=True).order_by("id").values_list("pk", "status"))
        if packed := in_draft_shipments().filter(pk__in=ids).first():
            raise Conflict(f"{packed} is in a shipment, so nothing was reserved. Propose the packs again.")
        catch_up(rows)
        in_stock = dict(for_sale(rows).values_list("pk", "assessment"))
        for pk in ids:
            if in_stock.get(pk) != wanted[pk]["assessment"]:
                change = "has been assessed again" if pk in in_stock else f"is no longer in stock ({statuses[pk]})"
                raise Conflict(f"{wanted[pk]['serial']} {change}, so nothing was reserved. Propose the packs again.")
        rows.update(status=Status.RESERVED)
        Review.objects.filter(battery__in=ids).update(loose=False)


def _build(pack: ProposedPack, serial: str, kind: BatteryType, actor: Actor) -> Battery:
    origin = f"Built here from {'simulated ' if pack.proposal.simulated else ''}graded stock: {pack}"
    built = pack.battery = register_battery(serial=serial, type=kind, origin=origin, actor=actor)
    pack.save(update_fields=["battery"])
    PackMember.objects.bulk_create(
        PackMember(pack=built, cell_id=cell["id"], group=cell["group"]) for cell in pack.cells
    )
    change = {"before": Status.GRADED, "status": Status.RESERVED, "pack": serial}
    Event.objects.bulk_create(
        audit.event(
            "battery.status_changed",
            f"Reserved for group {cell['group']} of {serial}",
            actor=actor,
            battery=Battery(pk=cell["id"], serial=cell["serial"]),
            **change,
        )
        for cell in pack.cells
    )
    cells = [cell["serial"] for cell in pack.cells]
    audit.record("pack.built", origin, actor=actor, battery=built, proposal=pack.proposal_id, cells=cells)
    return built


@write_transaction
def accept_packs(*, proposal: PackProposal, serials: Mapping[int, str] | None = None, actor: Actor) -> list[Battery]:
    """Reserve every cell and register every pack, or do neither. A new pack has no grade until it is tested.

    `serials` chooses packs by number, with an empty serial for an automatic one. By default all that remain are taken.
    """
    require(actor, Role.OPERATOR)
    packs = {pack.number: pack for pack in proposal.packs.select_for_update(no_key=True).order_by("number")}
    if serials is None:
        serials = {number: "" for number, pack in packs.items() if pack.battery_id is None}
    if not serials:
        raise Conflict("There is no pack to accept.")
    for number in serials:
        if number not in packs:
            raise InputError(f"{proposal} has no pack {number}.")
        if packs[number].battery_id:
            raise Conflict(f"{packs[number]} was already accepted, as {packs[number].battery}.")
    _reserve([packs[number] for number in serials], actor)
    try:
        kind = _pack_type(proposal, actor)
        return [
            _build(packs[number], serial.strip() or f"PACK-{proposal.pk}-{number}", kind, actor)
            for number, serial in serials.items()
        ]
    except IntegrityError as error:
        raise Conflict("Someone else has just taken one of these cells or serials. Nothing was reserved.") from error


@write_transaction
def release_pack(*, pack: Battery, reason: str, actor: Actor) -> None:
    """Give up a pack built here and return its cells to stock. Its lineage stays on record."""
    require(actor, Role.ENGINEER)
    require_reason(reason, "the pack is given up")
    lock(pack)
    members = list(built_from(pack).order_by("cell"))
    if not members:
        raise Conflict(f"{pack} holds no reserved cells.")
    if pack.status not in (Status.RECEIVED, Status.GRADED, Status.DISASSEMBLED):
        raise Conflict(f"{pack} is {pack.status}, so its cells cannot return to stock.")
    pack.members.filter(released_at=None).update(released_at=timezone.now())
    for cell in (member.cell for member in members):
        lock(cell)
        if cell.status == Status.RESERVED:
            set_status(battery=cell, status=resting_status(cell), reason=f"released from {pack}", actor=actor)
        else:
            review(cell)
    set_status(battery=pack, status=Status.DISASSEMBLED, reason=reason.strip(), actor=actor)
