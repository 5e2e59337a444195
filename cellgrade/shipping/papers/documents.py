"""The packing list, the transfer note and the test records as PDF."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from django.conf import settings

from cellgrade.shipping.models import Shipment
from cellgrade.shipping.papers.consignment import Consignment, Line
from cellgrade.shipping.papers.findings import UNKNOWN, Findings, findings_of
from grading.chunks import chunked
from grading.decision.grades import REUSE_GRADES
from grading.evidence.tables import Table, figure
from grading.services.site import issuer
from reports.figures import Rows
from reports.typesetting import logo_svg, qr_svg, typeset_in_parts

_Load = Sequence[tuple[Line, Findings]]
# Each is some ten pages, which is all that is in memory at once.
_ROWS_A_PART, _RECORDS_A_PART = 300, 20
_CHARACTERS_A_ROW = 100
# A row cannot be longer than a page.
_MOST_SERIALS_A_ROW, _MOST_DAMAGE_A_ROW = 30, 900

_DRAFT = "DRAFT. This shipment has not been dispatched. Its batteries, figures and certificates may still change."
_SIMULATED = "SIMULATED DATA. These results come from a simulation and describe no real battery."
_NO_TRANSPORT_PAPER = (
    "This is no transport document, and no approval of the packing or the load. Lithium-ion batteries are dangerous "
    "goods, which the consignor classifies, packs and marks."
)
_NOT_WASTE = (
    "For Annex XIV of Regulation (EU) 2023/1542. By signing, the holder declares that nothing in this load is waste. "
    "The invoice or contract, the transport document and proof of protection in transport are separate papers."
)
_DAMAGED = (
    "The site's records suggest damage. A named person decides, by the maker's criteria or an expert's, whether "
    "special provision 376 of the ADR applies, and whether the battery is liable to react dangerously."
)
_UNDAMAGED = "No record of damage is not proof of none. A low capacity alone is not damage."
_SIGNATURE = ["Name", "Place and date", "Signature"]


def _amount(value: float | None, scale: float = 1) -> str:
    return UNKNOWN if value is None else figure(value, digits=3, scale=scale)


def _total(
    label: str, values: Sequence[float | None], unit: str, scale: float = 1, lower_bound: bool = False
) -> list[str]:
    known = [value for value in values if value is not None]
    if not known:
        return [label, UNKNOWN, ""]
    lacking = len(values) - len(known)
    amount = sum(known) * scale
    total = "≥ " * (lower_bound or lacking > 0) + (
        f"{amount:,.0f} {unit}" if amount >= 1000 else f"{amount:.4g} {unit}"
    )
    return [label, total, f"not known for {lacking:,} of {len(values):,}" * bool(lacking)]


def _totals(load: _Load) -> Rows:
    parts, understated = sum(len(line.parts) for line, _ in load), any(found.understated for _, found in load)
    return [
        ["Batteries", f"{len(load):,}", f"with {parts:,} parts inside" * bool(parts)],
        _total("Net mass, by type", [line.mass_kg for line, _ in load], "kg"),
        _total("Measured energy", [found.energy_wh for _, found in load], "kWh", 1e-3, understated),
        _total("Rated energy", [line.rated_energy_wh for line, _ in load], "kWh", 1e-3),
    ]


def _common(consignment: Consignment, title: str) -> dict[str, Any]:
    simulated = any(line.simulated for line in consignment.lines)
    marks = ["DRAFT"] * consignment.draft + ["SIMULATED DATA"] * simulated
    return {
        "title": title,
        "number": consignment.number,
        "issuer": consignment.consignor,
        "address": consignment.consignor_address,
        "draft": _DRAFT if consignment.draft else None,
        "mark": " · ".join(marks) or None,
    }


def _logo() -> str | None:
    return logo_svg(logo) if (logo := issuer().logo()) else None


def _in_parts(tables: Sequence[Table]) -> list[list[Table]]:
    parts: list[list[Table]] = [[]]
    room = _ROWS_A_PART
    for table in tables:
        for index, row in enumerate(table.rows):
            if room <= 0:
                parts.append([])
                room = _ROWS_A_PART
            if index == 0:
                parts[-1].append(replace(table, rows=[]))
            elif not parts[-1]:
                parts[-1].append(replace(table, title=f"{table.title}, continued", rows=[], note=""))
            parts[-1][-1].rows.append(row)
            room -= 1 + max(map(len, row)) // _CHARACTERS_A_ROW
    return parts


def _typeset_list(
    consignment: Consignment, load: _Load, title: str, tables: Sequence[Table], forms: list[Any]
) -> bytes:
    """Each of `forms` is a box to fill in by hand, as the layout takes it: its title, its text and its blanks."""
    when = f"Dispatched {consignment.day} by {consignment.dispatched_by}"
    text = _common(consignment, title) | {
        "detail": f"Printed {consignment.day}" if consignment.draft else when,
        "parties": [
            ["From", f"{consignment.consignor}\n{consignment.consignor_address}".strip()],
            ["To", f"{consignment.consignee}\n{consignment.consignee_address}".strip()],
            ["Purpose", Shipment.Kind(consignment.kind).label],
            *([["Reference", consignment.reference]] if consignment.reference else []),
        ],
        "notices": [_SIMULATED] * any(line.simulated for line in consignment.lines),
        "totals": _totals(load),
        "forms": forms,
        "closing": _NO_TRANSPORT_PAPER,
    }
    parts = _in_parts(tables)
    texts = (
        text | {"tables": [asdict(table) for table in part], "in_parts": len(parts) > 1, "last": part is parts[-1]}
        for part in parts
    )
    assets = {"logo": _logo()}
    return typeset_in_parts("consignment", ((one, assets) for one in texts), settings.CELLGRADE_FONT_DIRS)


def _maybe_damaged(line: Line) -> bool:
    return bool(line.damage or line.decision)


def _damaged(load: _Load) -> Table:
    undecided = "NOT DECIDED\nDecision:\n\nName:\n\nSignature:\n"
    lines, rows = [line for line, _ in load if _maybe_damaged(line)], []
    for line in lines:
        first, *rest = textwrap.wrap(line.damage, _MOST_DAMAGE_A_ROW) or ["–"]
        battery = f"{line.serial}\n{line.type}, {line.chemistry}"
        rows.append([battery, _amount(line.mass_kg), first, line.decision or undecided])
        rows += [[f"{line.serial}, continued", "", more, ""] for more in rest]
    header = ["Battery", "Mass (kg)", "On record", "Decision"]
    return Table(f"Damaged, or perhaps damaged: {len(lines):,}", header, rows, [12, 4, 11, 10], _DAMAGED)


def _parts_inside(load: _Load) -> Table:
    rows = [[line.serial, ", ".join(some)] for line, _ in load for some in chunked(line.parts, _MOST_SERIALS_A_ROW)]
    return Table("Parts inside", ["In", "Serials"], rows, [1, 4], "Their mass and energy are in those of the whole.")


def _by_type(load: _Load) -> list[Table]:
    rows = defaultdict(list)
    for line, found in load:
        rows[f"{line.type} ({line.chemistry} {line.level})"].append(
            [
                line.serial,
                line.grade or "none",
                found.soh,
                "≥ " * found.understated + _amount(found.energy_wh, 1e-3),
                _amount(line.rated_energy_wh, 1e-3),
                _amount(line.mass_kg),
                line.certificate or "–",
            ]
        )
    header = ["Serial", "Grade", "SOH", "Measured (kWh)", "Rated (kWh)", "Mass (kg)", "Certificate"]
    return [Table(f"{len(some):,} × {name}", header, some, [27, 7, 10, 9, 9, 9, 17]) for name, some in rows.items()]


def _packing_list(consignment: Consignment, load: _Load) -> bytes:
    forms = [["Holder's declaration", _NOT_WASTE, _SIGNATURE]] if consignment.kind == Shipment.Kind.SALE else []
    damaged = [_damaged(load)] if consignment.kind == Shipment.Kind.HANDBACK else []
    return _typeset_list(consignment, load, "Packing list", [*damaged, *_by_type(load), _parts_inside(load)], forms)


def _transfer_note(consignment: Consignment, load: _Load) -> bytes:
    rows = [
        [line.serial, f"{line.type}, {line.chemistry}", line.level, _amount(line.mass_kg)]
        for line, _ in load
        if not _maybe_damaged(line)
    ]
    header = ["Serial", "Type", "Form", "Mass (kg)"]
    others = Table(f"With no damage on record: {len(rows):,}", header, rows, [5, 5, 2, 2], _UNDAMAGED)
    forms = [
        ["Waste", "Waste lithium-ion batteries, for recycling.", ["Waste code", "Packages", "Weighed mass (kg)"]],
        ["Handed over by", "", _SIGNATURE],
        ["Carrier", "", _SIGNATURE],
        ["Received by", "", _SIGNATURE],
    ]
    return _typeset_list(consignment, load, "Transfer note", [_damaged(load), others], forms)


def _outcome(line: Line, found: Findings) -> str:
    if not line.grade:
        return "No final grade. These tests do not show that it is fit for use."
    if line.grade not in REUSE_GRADES:
        return "Graded for recycling. It is not fit for reuse."
    return f"Grade {line.grade}." + f" Suited to: {', '.join(found.uses)}." * bool(found.uses)


def _record(consignment: Consignment, line: Line, found: Findings) -> dict[str, Any]:
    name = f"{line.manufacturer} {line.type}".strip()
    tester = f"{consignment.consignor}\n{consignment.consignor_address or 'Address: not on record'}"
    tester += "\nOthers made the measurements that a customer supplied." * found.customer_supplied
    return {
        "serial": line.serial,
        "facts": [
            ["Battery", name],
            ["Kind", f"Used lithium-ion {line.level}, {line.chemistry}, rated {line.rated_capacity_ah:g} Ah"],
            ["Year made", str(line.made_in or UNKNOWN)],
            ["Tested by", tester],
            ["State of health", found.soh],
            ["Outcome", _outcome(line, found)],
            ["Certificate", line.certificate or "None"],
        ],
        "notices": found.notices,
        "tests": found.tests or [["State of health", "–", "Not tested."]],
    }


def _qr_codes(load: _Load) -> list[str | None]:
    return [line.verify_url and qr_svg(line.verify_url) for line, _ in load]


def _test_records(consignment: Consignment, load: _Load) -> bytes:
    text, logo = _common(consignment, "Test record"), _logo()
    parts = (
        (text | {"records": [_record(consignment, *one) for one in some]}, {"logo": logo, "codes": _qr_codes(some)})
        for some in chunked(load, _RECORDS_A_PART)
    )
    return typeset_in_parts("test_records", parts, settings.CELLGRADE_FONT_DIRS)


def typeset_papers(consignment: Consignment) -> dict[str, bytes]:
    """The PDFs, by file name."""
    findings = findings_of(consignment.lines, for_buyer=consignment.kind == Shipment.Kind.SALE)
    load = list(zip(consignment.lines, findings, strict=True))
    papers = {"packing-list.pdf": _packing_list(consignment, load)}
    if consignment.kind == Shipment.Kind.RECYCLING:
        return papers | {"transfer-note.pdf": _transfer_note(consignment, load)}
    return papers | {"test-records.pdf": _test_records(consignment, load)}
