"""Plots as pages show them: each record, for the script to draw, with its picture for where scripts are off."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.plain import plain
from grading.models import Battery
from reports.plots.lot import OF_A_LOT, Row, discharge_among
from reports.plots.records import Plot

_MOST_OTHER_CURVES = 20


@dataclass(frozen=True)
class ShownPlot:
    title: str
    picture: str
    record: dict[str, Any]


@dataclass(frozen=True)
class Overlay:
    """A lot's plots with one battery marked, and what could not be marked."""

    plots: list[ShownPlot]
    note: str = ""


def shown(plots: Mapping[str, Callable[..., Plot | None]], *data: Any) -> list[ShownPlot]:
    from reports.charts import svg

    built = ((title, build(*data)) for title, build in plots.items())
    return [ShownPlot(title, image_address(svg(plot)), plain(plot)) for title, plot in built if plot]


def _spread_of_others(rows: list[Row], marked: Row) -> list[Row]:
    """Other batteries of its type, chosen evenly by rank of capacity, from the smallest to the largest."""
    alike = [row for row in rows if row["type_name"] == marked["type_name"] and row["capacity_ah"]]
    others = sorted((row for row in alike if row is not marked), key=lambda row: row["capacity_ah"])
    ranks = np.linspace(0, len(others) - 1, min(len(others), _MOST_OTHER_CURVES)).round().astype(int)
    return [others[rank] for rank in ranks]


def _with_discharges(rows: list[Row]) -> list[Row]:
    batteries = Battery.objects.filter(pk__in=[row["id"] for row in rows])
    discharges = dict(batteries.values_list("id", "assessment__result__discharges"))
    return [row | {"discharges": discharges[row["id"]]} for row in rows]


def overlay(rows: list[Row], serial: str) -> Overlay:
    """`rows` are a lot's. With no serial, nothing is marked."""
    found = [row for row in rows if row["serial"].casefold() == serial.casefold()]
    if not found:
        return Overlay(shown(OF_A_LOT, rows), serial and f"This lot has no battery {serial}.")
    marked = next((row for row in found if row["serial"] == serial), found[0])
    own, *others = _with_discharges([marked, *_spread_of_others(rows, marked)])
    plots = shown(OF_A_LOT, rows, marked) + shown({"Discharge among its lot": discharge_among}, own, others)
    figures = {"soh_percent": "SOH", "capacity_ah": "measured capacity", "acir_ohm": "1 kHz resistance"}
    lacking = " and no ".join(name for key, name in figures.items() if marked[key] is None)
    return Overlay(plots, lacking and f"{marked['serial']} has no {lacking}, so not every plot marks it.")


def pictures(plots: Mapping[str, Callable[[Any], str | None]], data: Any) -> list[tuple[str, str]]:
    """Titles and image addresses, of plots that have no record."""
    from reports.charts import draw_all

    return [(title, image_address(svg)) for title, svg in draw_all(plots, data)]


def image_address(svg: str) -> str:
    """A data URL. Shown as an image, an SVG runs no script, and its ids cannot clash with another's."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
