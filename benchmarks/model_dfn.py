"""Pulses to drive cycle on cells that played no part in the fit's design: `python -m benchmarks.model_dfn`.

PyBaMM's DFN model stands in for each cell. As in the Panasonic files, the discharges between pulses are left out.
"""

import os

import numpy as np

from benchmarks.model_accuracy import error_mv
from cellgrade.commands.output import print_table
from estimation.cell.fitting import fit_model
from estimation.series import Series
from estimation.spec import CellSpec

CELLS = {"Chen2020": "nmc", "Ecker2015": "nmc", "Ai2020": "lco", "Marquis2019": "lco", "Prada2013": "lfp"}
BETWEEN_C_RATE = 0.3


def run(pybamm, values, steps):
    """Each step is (C-rate of discharge, seconds, sample interval). The log ends at the cut-off."""
    rated_ah = values["Nominal cell capacity [A.h]"]
    experiment = pybamm.Experiment([pybamm.step.current(c * rated_ah, duration=s, period=p) for c, s, p in steps])
    solution = pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=values, experiment=experiment).solve(
        initial_soc=0.999, calc_esoh=False
    )
    time_s, load_a, voltage_v, drawn_ah = (
        solution[name].entries for name in ("Time [s]", "Current [A]", "Voltage [V]", "Discharge capacity [A.h]")
    )
    voltage_v = voltage_v + np.random.default_rng(0).normal(0, 0.0003, len(time_s))
    return Series(time_s, -load_a, voltage_v, net_ah=-drawn_ah).take(np.diff(time_s, prepend=-1) > 1e-3)


def row(pybamm, name, chemistry):
    values = pybamm.ParameterValues(name)
    window = values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"]
    spec = CellSpec.create(values["Nominal cell capacity [A.h]"], chemistry, 1, *window)
    slow = run(pybamm, values, [(0, 60, 20), (0.05, 120_000, 60)])
    hours = -slow.charge_ah()[-1] / spec.rated_ah
    level = [(1, 10, 0.5), (0, 60, 1), (0, 1140, 20), (2, 10, 0.5), (0, 60, 1), (0, 1140, 20)]
    between = [(BETWEEN_C_RATE, round(3600 * (0.1 * hours - 30 / 3600) / BETWEEN_C_RATE), 20), (0, 1800, 20)]
    pulses = run(pybamm, values, [(0, 60, 20), *(level + between) * 9, *level])
    discharging = np.isclose(pulses.current_a, -BETWEEN_C_RATE * spec.rated_ah)
    pulses = pulses.take(pulses.time_s - np.maximum.accumulate(np.where(discharging, pulses.time_s, -1e9)) > 1700)
    c_rates = np.random.default_rng(0).choice([-0.5, 0, 0.5, 1, 1.5, 2], 400)
    c_rates = np.r_[1, 1, 1, c_rates[np.cumsum(c_rates) * 30 / 3600 < 0.8 * hours]]
    drive = run(pybamm, values, [(c_rate, 30, 1) for c_rate in c_rates])
    models = [fit_model([slow, pulses], spec, diffusion=diffusion) for diffusion in (True, False)]
    return name, models[0].fit["method"], *(f"{error_mv(model, drive):.1f} mV" for model in models)


def main():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    try:
        import pybamm
    except ImportError as error:
        raise SystemExit(f"This benchmark needs PyBaMM: {error}.") from error
    pybamm.set_logging_level("ERROR")
    print_table(
        [("Cell", "Default fit", "Error", "Without diffusion"), *(row(pybamm, *cell) for cell in CELLS.items())]
    )


if __name__ == "__main__":
    main()
