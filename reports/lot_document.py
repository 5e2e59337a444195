"""The lot report as PDF. Works on plain data, without Django."""

from collections.abc import Iterator, Sequence
from typing import Any

from grading.evidence.tables import figure, milliohms
from reports import charts
from reports.typesetting import logo_svg, typeset_in_parts

_ROWS_A_PART = 150
_QUANTITIES = {
    "soh_percent": ("State of health", lambda value: figure(value, "%", 3)),
    "capacity_ah": ("Capacity", lambda value: figure(value, "Ah", 3)),
    "acir_ohm": ("1 kHz resistance", milliohms),
}


def _row(row: dict[str, Any]) -> list[str]:
    grade = row["grade"] and row["grade"] + ("" if row["final"] else " (prov.)")
    marks = [name for name in ("outlier", "simulated") if row[name]] + ["SOH estimated"] * bool(row["soh_estimated"])
    marks += ["grade does not stand"] * bool(row.get("doubt"))
    figures = [shown(row[key]) for key, (_, shown) in _QUANTITIES.items()]
    if row.get("soh_at_least"):
        figures[0] = f"≥ {figure(row['soh_low_percent'], '%', 3)}"
    return [row["serial"], row["status"], grade or "–", *figures, row["certificate"] or "–", ", ".join(marks)]


def _parts(
    text: dict[str, Any], assets: dict[str, Any], rows: list[dict[str, Any]]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    in_parts = len(rows) > _ROWS_A_PART
    for start in range(0, len(rows) or 1, _ROWS_A_PART):
        end = min(start + _ROWS_A_PART, len(rows))
        table = {
            "table_title": f"Batteries {start + 1:,} to {end:,} of {len(rows):,}" if in_parts else "Batteries",
            "rows": [_row(row) for row in rows[start:end]],
            "in_parts": in_parts,
            "last": end == len(rows),
        }
        yield text | table, {} if start else assets


def render_lot_report(
    *,
    heading: dict[str, str],
    rows: list[dict[str, Any]],
    summary: dict[str, Any],
    logo: str | bytes,
    font_dirs: Sequence[str],
) -> bytes:
    not_standing = len(summary.get("not_standing", ()))
    graded = f"{summary['graded']} with a final grade" + f", {not_standing} not standing" * bool(not_standing)
    text = {
        **heading,
        "simulated": summary["simulated"],
        "headline": [
            ["Batteries", str(summary["batteries"]), graded],
            ["Yield", figure(summary["yield_percent"], "%", 3), "of final grades"],
        ],
        "grades": [[grade, str(count)] for grade, count in summary["grades"].items()],
        "spreads": [
            [label, str(spread["count"]), *(shown(value) for value in list(spread.values())[1:])]
            for key, (label, shown) in _QUANTITIES.items()
            if (spread := summary["distributions"][key])
        ],
    }
    assets = {"charts": charts.draw_all(charts.OF_A_LOT, rows), "logo": logo_svg(logo) if logo else None}
    return typeset_in_parts("lot", _parts(text, assets, rows), font_dirs)
