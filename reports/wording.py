"""An assessment's figures as the labelled text that documents print."""

from typing import Any

Result = dict[str, Any]
Rows = list[list[str]]

_VERDICTS = {True: "Passed", False: "FAILED", None: "Not checked"}
_MOST_DISCHARGES = 20


def figure(value: float | None, unit: str = "", digits: int = 4, scale: float = 1) -> str:
    if value is None:
        return "–"
    value *= scale
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g} {unit}".strip()


def milliohms(ohm: float | None) -> str:
    return figure(ohm, "mΩ", 3, 1000)


def _table(title: str, header: list[str], rows: Rows, widths: list[int], note: str = "") -> dict[str, Any]:
    return {"title": title, "header": header, "rows": rows, "widths": widths, "note": note}


def identity_rows(identity: dict[str, Any]) -> Rows:
    rated, made = identity.get("rated_capacity_ah"), f"{identity.get('series', 1)} in series"
    if identity.get("parallel", 1) > 1:
        made += f" × {identity['parallel']} in parallel"
    rows = {
        "Type": identity.get("type"),
        "Manufacturer": identity.get("manufacturer"),
        "Chemistry": (identity.get("chemistry") or "").upper(),
        "Rated capacity": rated and f"{rated:g} Ah",
        "Cells": made,
        "Manufactured": identity.get("manufactured_on"),
        "Origin": identity.get("origin"),
        "Taken from": identity.get("parent"),
        "Lot": identity.get("lot"),
        "Received": identity.get("received_on"),
        "Customer": identity.get("customer"),
    }
    return [[label, str(value)] for label, value in rows.items() if value]


def headline(result: Result) -> Rows:
    """Label, value and a line of small print for each of the figures beside the grade."""
    soh, doubt, acir = result.get("soh_percent"), result.get("soh_uncertainty_percent"), result.get("acir")
    rows = [
        ["State of health", "–" if soh is None else f"{soh:.1f} %", f"± {doubt:.1f} points (95 %)" if doubt else ""]
    ]
    energy = result.get("energy_wh")
    rows.append(["Capacity", figure(result.get("capacity_ah"), "Ah", 3), figure(energy, "Wh") if energy else ""])
    if acir:
        growth = f"{acir['ratio']:.2f} × new" if acir.get("ratio") else "no value when new"
        rows.append(["1 kHz resistance", milliohms(acir["ohm"]), growth])
    elif result.get("r0_ohm"):
        rows.append(["Fitted R0", milliohms(result["r0_ohm"]), "at mid charge"])
    return rows


def notices(result: Result) -> list[str]:
    found = []
    if result.get("simulated"):
        found.append("SIMULATED DATA. These results come from a virtual bench and describe no real battery.")
    if result.get("provisional"):
        found.append(f"This is not a certificate: the grade is not final. {result.get('next_test') or ''}")
    if result.get("customer_supplied"):
        found.append("Customer-supplied data. The issuer did not witness the measurements marked as the customer's.")
    if override := result.get("override"):
        found.append(
            f"Grade overridden from {override['computed_grade']} to {override['grade']} by {override['engineer']}: "
            f"{override['reason']}"
        )
    return found


def _discharges(result: Result) -> dict[str, Any]:
    discharges = result.get("discharges") or []
    rows = [
        [
            f"{found['c_rate']:.3g}C",
            figure(found["capacity_ah"], "Ah"),
            figure(found.get("energy_wh"), "Wh"),
            figure(found.get("temperature_c"), "°C", 3),
        ]
        for found in discharges[-_MOST_DISCHARGES:]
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
    acir = result.get("acir") or {}
    found = {
        "AC resistance at 1 kHz": acir.get("ohm"),
        "AC resistance at 1 kHz of the type when new": acir.get("new_ohm"),
        "Fitted R0 at mid charge": result.get("r0_ohm"),
    }
    rows = [[label, milliohms(ohm)] for label, ohm in found.items() if ohm]
    return _table("Resistance", ["Quantity", "Value"], rows, [3, 1])


def _cells(result: Result) -> dict[str, Any]:
    rows = [
        [
            str(cell["number"]),
            figure(cell.get("end_voltage_v"), "V"),
        ]
        for cell in result.get("cells") or ()
    ]
    note = f"Cell {result['limiting_cell']} ends the discharge." if result.get("limiting_cell") else ""
    return _table("Cells", ["Cell", "End voltage"], rows, [1, 2], note)


def _usage(result: Result) -> dict[str, Any]:
    usage = result.get("usage")
    if not usage:
        return _table("Usage history", [], [], [])
    rows = [
        [label, *(figure(usage.get(f"{statistic}_{key}_c_rate"), "C", 3) for statistic in ("mean", "peak"))]
        for key, label in (("discharge", "Discharge"), ("regen", "Regeneration"))
    ]
    note = " ".join([f"Stress: {usage['stress']}.", *usage.get("stress_reasons", ())])
    return _table("Usage history", ["Current", "Mean", "Peak"], rows, [2, 1, 1], note)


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
    header = ["Role", "Model", "Serial", "Accuracy", "Calibration due"]
    return _table("Instruments", header, [list(row) for row in rows], [2, 4, 3, 2, 3])


def tables(result: Result, instrumented: list[dict[str, Any]]) -> list[dict[str, Any]]:
    gates = [[gate["label"], _VERDICTS[gate["passed"]], gate["text"]] for gate in result.get("gates", ())]
    budget = [[part["source"], figure(part["percent"], "%", 2)] for part in result.get("uncertainty_budget") or ()]
    every = [
        _discharges(result),
        _resistances(result),
        _circuit(result),
        _cells(result),
        _usage(result),
        _table("Safety gates", ["Gate", "Result", "Finding"], gates, [2, 1, 4]),
        _table("Uncertainty of capacity", ["Source", "Contribution"], budget, [3, 1]),
        _instruments(instrumented),
    ]
    return [table for table in every if table["rows"]]


def method_rows(result: Result, issue: dict[str, Any]) -> Rows:
    rows = {
        "Basis of SOH": result.get("soh_basis"),
        "OCV": (result.get("ocv") or {}).get("method"),
        "Decision rule": result.get("decision_rule"),
        "Policy": issue.get("policy", "The built-in default rules"),
        "Software": f"cellgrade {issue['software_version']}",
    }
    return [[label, value] for label, value in rows.items() if value]


def evidence_entries(evidence: list[dict[str, Any]]) -> list[dict[str, Any]]:
    entries = []
    for record in evidence:
        marks = [record.get("format"), record.get("procedure"), (record.get("taken_at") or "")[:10]]
        marks += [record.get("source") == "customer" and "supplied by the customer"]
        marks += [record.get("simulated") and "simulated"]
        hashes = (
            ("File", record.get("original_sha256") or record.get("sha256")),
            ("Samples", record.get("samples_sha256")),
        )
        entries.append(
            {
                "name": record.get("name") or "unnamed",
                "detail": " · ".join(mark for mark in marks if mark and isinstance(mark, str)),
                "hashes": [[label, digest] for label, digest in hashes if digest],
            }
        )
    return entries
