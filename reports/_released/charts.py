"""One function for each plot's SVG. Today a plot is a record, which `charts.svg` draws."""

from functools import partial

from reports.charts import _svg_of, svg
from reports.figures import Result
from reports.plots import battery, lot

OF_ITS_LOGS = {title: partial(_svg_of, build) for title, build in battery.OF_ITS_LOGS.items()}
discharges_svg = partial(_svg_of, battery.discharges)
ocv_svg = partial(_svg_of, battery.ocv)
circuit_svg = partial(_svg_of, battery.circuit)
cells_svg = partial(_svg_of, battery.cells)
usage_svg = partial(_svg_of, battery.usage)
logged_soh_svg = partial(_svg_of, battery.logged_soh)
logged_resistance_svg = partial(_svg_of, battery.logged_resistance)
fade_svg = partial(_svg_of, battery.fade)


def soc_svg(estimate: Result) -> str:
    return svg(battery.soc(estimate))


def soh_histogram_svg(rows: list[lot.Row]) -> str | None:
    return _svg_of(lot.soh_histogram, rows)


def capacity_resistance_svg(rows: list[lot.Row]) -> str | None:
    return _svg_of(lot.capacity_resistance, rows)
