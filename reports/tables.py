"""An assessment's figures as tables of text, for documents and pages alike."""

import re
from typing import Any

from reports.figures import Result, Rows, figure, milliohms

_VERDICTS = {True: "Passed", False: "FAILED", None: "No record"}
_MOST_ROWS = 20


def _table(title: str, header: list[str], rows: Rows, widths: list[int], note: str = "") -> dict[str, Any]:
    return {"title": title, "header": header, "rows": rows, "widths": widths, "note": note, "narrow": False}


def _discharges(result: Result) -> dict[str, Any]:
    discharges = result.get("discharges") or []
    rows = [
        [
            f"{found['c_rate']:.3g}C",
            figure(found["capacity_ah"], "Ah"),
            figure(found.get("energy_wh"), "Wh"),
            figure(found.get("temperature_c"), "°C", 3),
        ]
        for found in discharges[-_MOST_ROWS:]
    ]
    notes = [f"The last {len(rows)} of {len(discharges)} are listed."] if len(rows) < len(discharges) else []
    if aside := result.get("set_aside"):
        notes.append(f"Set aside: {len(aside)}. {'; '.join(list(dict.fromkeys(a['reason'] for a in aside))[:3])}")
    return _table("Discharges", ["Rate", "Capacity", "Energy", "Temperature"], rows, [1] * 4, " ".join(notes))


def _circuit(result: Result) -> dict[str, Any]:
    ecm = result.get("ecm") or {}
    points = list(zip(*(ecm.get(key, ()) for key in ("soc_percent", "r0_ohm", "r1_ohm", "c1_f")), strict=True))
    rows = [
        [f"{soc:.0f} %", milliohms(r0), milliohms(r1), figure(c1, "F", 3)]
        for soc, r0, r1, c1 in points[:: 1 + len(points) // 8]
    ]
    return _table("Equivalent circuit (1RC)", ["State of charge", "R0", "R1", "C1"], rows, [1] * 4)


def _resistances(result: Result) -> dict[str, Any]:
    found, acir = result.get("resistances", ()), result.get("acir") or {}
    rows = [
        [
            one["label"],
            f"{milliohms(one['ohm'])} ± {100 * one['uncertainty_ohm'] / one['ohm']:.1f} %",
            milliohms(one["new_ohm"]),
            figure(one["new_ohm"] and one["ohm"] / one["new_ohm"], "×", 3),
        ]
        for one in found
    ]
    note = ""
    if acir.get("model_ohm"):
        note = (
            f"At 1 kHz the fitted circuit gives {acir['model_ohm'] / acir['ohm']:.2f} times the meter's reading. "
            "A cycler's sampling counts some charge transfer as R0, so more than 1 is usual."
        )
    return _table("Resistance", ["Quantity", "Measured", "When new", "Growth"], rows, [3, 3, 2, 2], note)


def _cells(result: Result) -> dict[str, Any]:
    rows = [
        [
            str(cell["number"]),
            figure(cell.get("end_voltage_v"), "V"),
            figure(cell.get("soh_percent"), "%", 3),
            milliohms(cell.get("resistance_ohm")),
            figure(cell.get("offset_ah"), "Ah", 2),
            cell.get("finding", "–"),
        ]
        for cell in result.get("cells") or ()
    ]
    notes = [f"Cell {result['limiting_cell']} ends the discharge."] if result.get("limiting_cell") else []
    header = ["Cell", "End voltage", "SOH", "Resistance", "Charge offset", "Finding"]
    return _table("Cell spread", header, rows, [1, 2, 2, 2, 2, 2], " ".join([*notes, *result.get("cell_advice", ())]))


def _usage_row(label: str, use: dict[str, Any]) -> list[str]:
    rates = [
        " / ".join(figure(use.get(f"{statistic}_{key}_c_rate"), "C", 2) for statistic in ("mean", "peak"))
        for key in ("discharge", "regen")
    ]
    return [label, figure(use["hours"], "h", 3), *rates, figure(use.get("equivalent_cycles"), "", 3), use["stress"]]


def _usage(result: Result) -> dict[str, Any]:
    header = ["Route", "Logged", "Discharge, mean / peak", "Regeneration", "Cycles", "Stress"]
    if not (usage := result.get("usage")):
        return _table("Usage history", ["Stress"], [["Unknown: no log of its first life is on record."]], [1])
    routes = [_usage_row(route["route"], route) for route in usage.get("routes", ()) if route["route"]]
    shares = {f"time {name}": share for name, share in usage.get("time_shares", {}).items()}
    shares["fast charging"] = usage.get("fast_charge_share")
    known = ", ".join(f"{name} {100 * share:.0f} %" for name, share in shares.items() if share is not None)
    notes = [*usage["stress_reasons"], known and f"Shares: {known}.", usage.get("coverage", {}).get("text")]
    rows = [_usage_row("All logs", usage), *routes[:_MOST_ROWS]]
    return _table("Usage history", header, rows, [3, 2, 4, 4, 2, 2], " ".join(dict.fromkeys(filter(None, notes))))


def _soh_sources(result: Result) -> dict[str, Any]:
    sources = (result.get("soh_comparison") or {}).get("sources", ())
    rows = [
        [one["label"], f"{one['soh_percent']:.1f} ± {one['uncertainty_percent']:.1f} %", one["note"]] for one in sources
    ]
    note = "The grade rests on the bench's figure alone."
    return _table(
        "State of health by source", ["Source", "SOH", "Basis"], rows if len(rows) > 1 else [], [1, 2, 6], note
    )


def _budget(title: str, parts: list[dict[str, Any]]) -> dict[str, Any]:
    rows = [[part["source"] + " *" * part.get("added_in_full", False), f"{part['percent']:.2f} %"] for part in parts]
    note = "At 95 %, added as a root sum of squares."
    if any(part.get("added_in_full") for part in parts):
        note += " * Flatters the battery, so it is added in full."
    return _table(f"Uncertainty: {title}", ["Source", "Contribution"], rows, [3, 2], note) | {"narrow": True}


def _instruments(records: list[dict[str, Any]]) -> dict[str, Any]:
    rows = dict.fromkeys(
        (
            *(str(used.get(key) or "–") for key in ("role", "model", "serial")),
            f"± {used['accuracy_percent']:g} %" if used.get("accuracy_percent") else "–",
            str(used.get("calibration_due") or "not recorded"),
        )
        for record in records
        for used in record.get("instruments") or ()
    )
    if records and not rows:
        return _table("Instruments", ["Calibration"], [["Not recorded: the data names no instrument."]], [1])
    header = ["Role", "Model", "Serial", "Accuracy", "Calibration due"]
    return _table("Instruments", header, [list(row) for row in rows], [2, 4, 3, 2, 3])


def _in_megohms(text: str) -> str:
    """A stored finding keeps its wording, so that recomputing it shows no difference."""
    return re.sub(r"(\d[\d,]*),(\d{3})\.\d kΩ", lambda found: f"{found[1]}.{found[2][0]} MΩ", text)


def tables(result: Result, instrumented: list[dict[str, Any]]) -> list[dict[str, Any]]:
    gates = [[gate["label"], _VERDICTS[gate["passed"]], _in_megohms(gate["text"])] for gate in result.get("gates", ())]
    judged = [found for found in result.get("resistances", ()) if found["new_ohm"]]
    every = [
        _discharges(result),
        _resistances(result),
        _circuit(result),
        _cells(result),
        _usage(result),
        _soh_sources(result),
        _table("Safety gates", ["Gate", "Result", "Finding"], gates, [2, 1, 4]),
        _instruments(instrumented),
        _budget("capacity", result.get("uncertainty_budget") or []),
        *(_budget(found["label"], found["budget"]) for found in judged),
    ]
    return [table for table in every if table["rows"]]
