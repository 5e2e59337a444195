import re
from concurrent.futures import ThreadPoolExecutor

from reports import charts
from reports.plots import battery


def made_result(scale):
    rising = [scale, 2 * scale, 3 * scale]
    fit = {"mean": 2 * scale, "sd": scale, "edges": rising, "counts": rising[:2]}
    return {
        "discharges": [{"c_rate": scale, "curve": {"charge_ah": rising, "voltage_v": rising}}],
        "ocv": {"soc_percent": rising, "voltage_v": rising, "low_v": [0] * 3, "high_v": rising},
        "ecm": {"soc_percent": rising, "r0_ohm": rising, "r1_ohm": [None] * 3},
        "cells": [{"number": number, "end_voltage_v": scale} for number in rising],
        "limiting_cell": scale,
        "usage": {"histogram": {"edges_c": rising, "discharge_share": rising[:2]}, "soh_fit": fit, "r0_fit": fit},
        "capacity_history": [{"cycle": cycle, "soh_percent": 90 - cycle} for cycle in rising],
    }


def drawn(result):
    built = (build(result) for build in (battery.OF_A_BATTERY | battery.OF_ITS_LOGS).values())
    plots = [charts.svg(plot) for plot in built if plot]
    return [re.sub(r'(id="|#)[mp][0-9a-f]{10}|m\w+_[0-9a-f]{10}|C\w+_[0-9a-f]{10}', "", svg) for svg in plots]


def test_a_plot_keeps_nothing_of_the_battery_drawn_before_it():
    with ThreadPoolExecutor(1) as new_thread:
        fresh = new_thread.submit(drawn, made_result(1)).result()
    assert len(fresh) == 8 and drawn(made_result(7)) != fresh
    assert drawn(made_result(1)) == fresh
