"""The charts of a period's figures as SVG. Each is None if there is nothing to plot."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cellgrade.figures.labels import label_of
from cellgrade.figures.models import Line
from cellgrade.figures.results import Amount, Figures
from grading.decision.grades import GRADES
from reports.charts import as_svg, styled_axes
from reports.plots.records import BLUE, GREEN, ORANGE, PURPLE, RED, SKY

_MOST_TICKS = 4
_TICKS = {"day": "%Y-%m-%d", "week": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}


def _bars(y_label: str, names: Sequence[str], series: Mapping[tuple[str, str], Sequence[float]]) -> str | None:
    """Bars side by side for each name. A series' key is its label and its colour."""
    if not any(map(any, series.values())):
        return None
    axes = styled_axes((5.4, 2.7), (0.13, 0.14, 0.85, 0.74), y_label)
    axes.grid(False, axis="x")
    axes.spines["left"].set_visible(False)
    width, places = 0.84 / len(series), np.arange(len(names))
    for number, ((label, colour), values) in enumerate(series.items()):
        axes.bar(places - 0.42 + number * width, values, width, align="edge", color=colour, label=label)
    every = -(-len(names) // _MOST_TICKS)
    axes.set_xticks(places[::every], names[::every])
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.locator_params(axis="y", nbins=5, integer=y_label == "Units")
    axes.legend(fontsize=8, frameon=False, ncols=len(series), loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)
    return as_svg(axes)


def _over_time(figures: Figures, y_label: str, value: Callable[[Amount], float], lines: dict[str, str]) -> str | None:
    names = [step.first_day.strftime(_TICKS[figures.step]) for step in figures.steps]
    series = {
        (label_of(line), colour): [value(step.lines[line]) for step in figures.steps] for line, colour in lines.items()
    }
    return _bars(y_label, names, series)


def _in_and_out(figures: Figures) -> str | None:
    lines = {Line.RECEIVED.value: BLUE, Line.SOLD: GREEN, Line.RETURNED: ORANGE, Line.RECYCLED: RED}
    return _over_time(figures, "Rated energy (kWh)", lambda amount: amount.rated_kwh, lines)


def _work(figures: Figures) -> str | None:
    return _over_time(figures, "Units", lambda amount: amount.units, {Line.TESTED: SKY, Line.GRADED: PURPLE})


def _grades(figures: Figures) -> str | None:
    units = [sum(row.grades[grade] for row in figures.yield_by_type) for grade in GRADES]
    return _bars("Units", [label_of(grade) for grade in GRADES], {("Counted in the yield", PURPLE): units})


def _stock(figures: Figures) -> str | None:
    series = {
        ("Rated", BLUE): [amount.rated_kwh for amount in figures.stock.values()],
        ("Measured, as far as known", SKY): [amount.measured_kwh or 0 for amount in figures.stock.values()],
    }
    return _bars("Energy (kWh)", [label_of(grade).replace(" ", "\n") for grade in figures.stock], series)


OF_A_PERIOD = {"In and out": _in_and_out, "Tested and graded": _work, "Grades given": _grades, "Stock by grade": _stock}
