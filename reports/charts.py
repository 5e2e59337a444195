"""Plots as SVG, for PDFs and for pages without scripts."""

import io
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.plots import battery, lot
from reports.plots.records import Plot, Trace

_MARKERS = {"dot": "o", "cross": "X", "triangle": "v", "diamond": "D"}
# More points than this are drawn as one picture, which takes far less memory to show or typeset.
_MOST_VECTOR_POINTS = 1000
_thread_axes = threading.local()


def styled_axes(size_in: tuple[float, float], box: tuple[float, float, float, float], y_label: str) -> Axes:
    """Axes in the style that all charts share. `box` is fixed, since automatic layout would draw every figure twice."""
    axes = Figure(figsize=size_in).add_axes(box)
    axes.set_ylabel(y_label, fontsize=8.5)
    axes.tick_params(labelsize=8, left=False, color="#94a3b8")
    axes.grid(color="#e3e8ee", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#94a3b8")
    return axes


def _new_axes(y_label: str) -> Axes:
    axes = styled_axes((4.4, 2.7), (0.15, 0.17, 0.82, 0.8), y_label)
    # Placed by hand, like the margins: working out each place would measure every tick label again.
    axes.xaxis.set_label_coords(0.5, -0.12)
    axes.yaxis.set_label_coords(-0.12, 0.5)
    axes.set_title("", y=1)
    axes.tick_params(bottom=False, pad=0)
    axes.locator_params(nbins=5)
    return axes


def _axes(x_label: str, y_label: str) -> Axes:
    """This thread's axes for this plot, cleared. They are reused, since making axes is half the cost of a plot."""
    kept = vars(_thread_axes)
    axes = kept[y_label] = kept.get(y_label) or _new_axes(y_label)
    for artist in (*axes.lines, *axes.collections, *axes.patches, *axes.texts, *filter(None, [axes.get_legend()])):
        artist.remove()
    axes.containers.clear()
    axes.relim()
    axes.set_autoscale_on(True)
    axes.set_xlabel(x_label, fontsize=8.5)
    return axes


def as_svg(axes: Axes) -> str:
    buffer, figure = io.StringIO(), axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(buffer, format="svg", dpi=250, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    text = buffer.getvalue()
    return text[text.index("<svg") :]


def _draw(axes: Axes, trace: Trace) -> None:
    style: dict[str, Any] = {"color": trace.colour, "label": trace.label}
    marker: dict[str, Any] = {"marker": _MARKERS[trace.marker], "ms": trace.size} if trace.size else {}
    match trace.kind:
        case "line":
            axes.plot(trace.x, trace.y, lw=1.3, **marker, **style)
        case "points" if trace.marker == "triangle":
            # Labelled where it lies: in a legend, its sign would look like one more cell.
            leftward = trace.x[0] > axes.dataLim.intervalx.mean()
            axes.plot(trace.x, trace.y, ls="", color=trace.colour, **marker)
            place = trace.x[0], trace.y[0]
            axes.text(*place, f"   {trace.label}   ", fontsize=8, va="center", ha="right" if leftward else "left")
        case "points":
            axes.plot(trace.x, trace.y, ls="", mew=0, rasterized=len(trace.x) > _MOST_VECTOR_POINTS, **marker, **style)
        case "bars":
            axes.bar(trace.x, trace.y, trace.width, edgecolor="white", lw=0.5, **style)
        case "band":
            assert trace.low is not None
            axes.fill_between(trace.x, trace.low, trace.y, alpha=0.45, lw=0, **style)
        case "rule":
            axes.axvline(trace.x[0], lw=1.8, **style)


def svg(plot: Plot) -> str:
    axes = _axes(plot.x_label, plot.y_label)
    for trace in plot.traces:
        _draw(axes, trace)
    if plot.x_ticks:
        step = 1 + len(plot.x_ticks) // 12
        axes.set_xticks(range(0, len(plot.x_ticks), step), plot.x_ticks[::step])
    elif plot.whole_x:
        axes.locator_params(axis="x", integer=True, nbins=12)
    if plot.whole_y:
        axes.locator_params(axis="y", integer=True)
    if plot.from_zero:
        axes.set_ylim(bottom=0)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(fontsize=7.5, frameon=False)
    return as_svg(axes)


def _svg_of(build: Callable[[Any], Plot | None], result: Any) -> str | None:
    """None if the result holds nothing for this plot."""
    return svg(plot) if (plot := build(result)) else None


OF_A_BATTERY = {title: partial(_svg_of, build) for title, build in battery.OF_A_BATTERY.items()}
OF_A_LOT = {title: partial(_svg_of, build) for title, build in lot.OF_A_LOT.items()}


def draw_all(plots: Mapping[str, Callable[[Any], str | None]], data: Any) -> list[tuple[str, str]]:
    return [(title, picture) for title, draw in plots.items() if (picture := draw(data))]
