"""A made-up result with every section that a document can show."""

import io

import numpy as np
from pypdf import PdfReader

SOC = np.linspace(0, 100, 11)
VOLTS = 6 * np.interp(SOC, [0, 10, 50, 100], [3.0, 3.55, 3.8, 4.15])
IDENTITY = {"serial": "M-0042", "type": "Module", "chemistry": "lmo", "rated_capacity_ah": 65, "series": 6}
EVIDENCE = [
    {
        "name": "test.csv",
        "format": "bdf",
        "source": "customer",
        "original_sha256": "ab" * 32,
        "instruments": [{"role": "cycler", "model": "PSB", "serial": "1", "calibration_due": "2030-01-01"}],
    }
]
RESULT = {
    "grade": "A",
    "provisional": False,
    "customer_supplied": True,
    "capacity_ah": 54.9,
    "energy_wh": 1240.0,
    "soh_percent": 84.5,
    "soh_uncertainty_percent": 0.9,
    "reasons": ["SOH of 84.5 ± 0.9 % clears the 80 % of grade A."],
    "uses": ["vehicle", "storage"],
    "discharges": [
        {"c_rate": rate, "capacity_ah": 55 - rate, "curve": {"charge_ah": SOC * 0.55, "voltage_v": VOLTS[::-1] - rate}}
        for rate in (0.2, 0.5, 1.0)
    ],
    "ocv": {"method": "extrapolation", "soc_percent": SOC, "voltage_v": VOLTS},
    "ecm": {"soc_percent": [20, 80], "r0_ohm": [0.011, 0.01], "r1_ohm": [0.004, None], "c1_f": [9000, None]},
    "acir": {"ohm": 0.006, "new_ohm": 0.005, "ratio": 1.2},
    "limiting_cell": 1,
    "cells": [{"number": n, "end_voltage_v": 2.9 + n / 20, "verdict": "normal"} for n in range(1, 7)],
    "usage": {
        "stress": "gentle",
        "histogram": {"edges_c": [0, 1, 2], "discharge_share": [0.8, 0.2], "regen_share": [1, 0]},
    },
    "gates": [{"key": "visual", "label": "Visual", "passed": True, "text": "No damage."}],
}


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages).split())
