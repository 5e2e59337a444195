"""The plots of a battery's result. Each is None if there is nothing to plot."""

from itertools import cycle, pairwise

import numpy as np

from grading.evidence.tables import r0_measured
from reports.figures import Result
from reports.plots.records import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, Plot, Trace, band, bars, line, numbers, points

DISCHARGE_AXES = "Charge delivered (Ah)", "Voltage (V)"
_SOC = "State of charge (%)"
_MOST_CURVES = 8


def curves_by_rate(discharges: list[Result] | None) -> dict[float, Result]:
    """A cycling log holds many discharges at one rate: the last at each rate stands for them."""
    return {float(f"{found['c_rate']:.2g}"): found["curve"] for found in discharges or () if found.get("curve")}


def discharges(result: Result) -> Plot | None:
    if not (curves := curves_by_rate(result.get("discharges"))):
        return None
    traces = (
        line(curves[rate]["charge_ah"], curves[rate]["voltage_v"], colour=colour, label=f"{rate:g}C")
        for rate, colour in zip(sorted(curves)[:_MOST_CURVES], cycle((BLUE, GREEN, ORANGE, RED, PURPLE, SKY)))
    )
    return Plot(*DISCHARGE_AXES, tuple(traces))


def ocv(result: Result) -> Plot | None:
    if not (curve := result.get("ocv")):
        return None
    uncertainty = [band(curve["soc_percent"], curve["low_v"], curve["high_v"])] if curve.get("low_v") else []
    return Plot(_SOC, "Open-circuit voltage (V)", (*uncertainty, line(curve["soc_percent"], curve["voltage_v"])))


def circuit(result: Result) -> Plot | None:
    if not (ecm := result.get("ecm")):
        return None
    soc_percent, r0_mohm, measured = numbers(ecm["soc_percent"]), 1000 * numbers(ecm["r0_ohm"]), r0_measured(ecm)
    if any(measured):
        r0 = line(soc_percent[measured], r0_mohm[measured], label="R0", size=2.5)
    else:
        r0 = points([100], r0_mohm[-1:], label="R0, at full charge", size=4)
    r1 = line(soc_percent, 1000 * numbers(ecm["r1_ohm"]), colour=ORANGE, label="R1", size=2.5)
    return Plot(_SOC, "Resistance (mΩ)", (r0, r1), from_zero=True)


def cells(result: Result) -> Plot | None:
    if not (found := result.get("cells")):
        return None
    end_v = {cell["number"]: cell.get("end_voltage_v") for cell in found}
    traces = [points(list(end_v), list(end_v.values()), size=5.5 if len(found) <= 24 else 3)]
    if (first := result.get("limiting_cell")) in end_v:
        traces.append(points([first], [end_v[first]], colour=RED, label="Empties first", marker="triangle", size=8.5))
    return Plot("Cell", "Voltage at end of discharge (V)", tuple(traces), whole_x=True)


def usage(result: Result) -> Plot | None:
    histogram = (result.get("usage") or {}).get("histogram")
    if not histogram or not histogram.get("discharge_share"):
        return None
    edges = tuple("" if edge is None else f"{edge:g}" for edge in histogram["edges_c"])
    names = tuple(f"{low} to {high}" if high else f"over {low}" for low, high in pairwise((*edges, "")))
    positions = np.arange(len(histogram["discharge_share"]))
    traces = (
        Trace("bars", numbers(positions + shift), 100 * numbers(histogram[key]), colour, label, width=0.38, names=names)
        for key, label, colour, shift in (
            ("discharge_share", "Discharge", BLUE, 0.3),
            ("regen_share", "Regeneration", GREEN, 0.7),
        )
        if histogram.get(key)
    )
    return Plot("C-rate", "Share (%)", tuple(traces), whole_x=True, from_zero=True, x_ticks=edges)


def _normal_fit(fit: Result | None, label: str, scale: float = 1) -> Plot | None:
    if not fit:
        return None
    edges, mean, sd = scale * numbers(fit["edges"]), scale * fit["mean"], scale * fit["sd"]
    traces = [bars(edges, fit["counts"], SKY)]
    if sd:
        places = np.linspace(edges[0], edges[-1], 100)
        peak = sum(fit["counts"]) * (edges[1] - edges[0]) / (sd * np.sqrt(2 * np.pi))
        traces.append(line(places, peak * np.exp(-(((places - mean) / sd) ** 2) / 2), label=f"{mean:.4g}, SD {sd:.2g}"))
    return Plot(label, "Estimates", tuple(traces), from_zero=True)


def logged_soh(result: Result) -> Plot | None:
    return _normal_fit((result.get("usage") or {}).get("soh_fit"), "SOH from each 1 % of SOC (%)")


def logged_resistance(result: Result) -> Plot | None:
    return _normal_fit((result.get("usage") or {}).get("r0_fit"), "ΔV / ΔI (mΩ)", 1000)


def fade(result: Result) -> Plot | None:
    """Against cycles where they are known, else against dates."""
    history = result.get("capacity_history") or ()
    if len(known := [point for point in history if point["cycle"] is not None]) >= 2:
        label, places = "Cycle", [point["cycle"] for point in known]
    elif len(known := [point for point in history if point["date"]]) >= 2:
        days = np.array([point["date"][:10] for point in known], dtype="datetime64[D]")
        label, places = f"Days since {days.min()}", list((days - days.min()).astype(int))
    else:
        return None
    return Plot(label, "State of health (%)", (line(places, [point["soh_percent"] for point in known], size=2.5),))


def soc(estimate: Result) -> Plot:
    hours, percent = (numbers(estimate["time_s"]) - estimate["time_s"][0]) / 3600, numbers(estimate["soc_percent"])
    margin = estimate.get("uncertainty_percent")
    around = [] if margin is None else [band(hours, percent - numbers(margin), percent + numbers(margin))]
    return Plot("Time (h)", _SOC, (*around, line(hours, percent)))


OF_A_BATTERY = {
    "Discharge curves": discharges,
    "Open-circuit voltage": ocv,
    "Circuit resistances": circuit,
    "Cells": cells,
    "Usage history": usage,
    "Capacity fade": fade,
}
OF_ITS_LOGS = {"State of health in the logs": logged_soh, "Resistance in the logs": logged_resistance}
