"""The pulse fit beside PyBOP, and the simulator beside PyBaMM: `python -m benchmarks.model_speed`.

Both peers must be installed. Times are CPU time, the best of several runs, without imports or compilation.
"""

import os
import time
from dataclasses import replace

import numpy as np

from benchmarks.model_accuracy import WARM, logs, model
from benchmarks.ocv_accuracy import DATA
from cellgrade.commands.output import print_table
from estimation.cell.pulses import fit_pulse
from estimation.cell.simulator import simulate
from estimation.cell.thevenin import thevenin_parameters, to_pybamm
from estimation.cell.typical import typical_thermal

FOLDER = "panasonic-18650pf"
RAMP_S = 1e-4


def timed(work, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def staircase(pybamm, time_s, current_a):
    """The load as cellgrade reads it: each value is held over the interval before its time."""
    knots_s = np.sort(np.r_[time_s, time_s[:-1] + RAMP_S])
    return pybamm.Interpolant(knots_s, -np.repeat(current_a, 2)[1:], pybamm.t), knots_s


def one_pulse():
    """The 1C pulse nearest half charge, with a second before it and a minute after."""
    (log,) = logs(FOLDER, "hppc_25C*")
    starts = np.flatnonzero((log.current_a[:-1] == 0) & (abs(log.current_a[1:] + 2.9) < 0.3))
    start_s = log.time_s[starts[np.argmin(abs(log.charge_ah()[starts] + 1.5))]]
    pulse = log.take((log.time_s > start_s - 2) & (log.time_s < start_s + 70))
    pulse = pulse.take(np.diff(pulse.time_s, prepend=-1) > 0.01)
    return pulse.time_s - pulse.time_s[0], pulse.current_a, pulse.voltage_v


def pybop_fit(pybamm, pybop, optimiser, pulse, line):
    """R0, R1 and C1. PyBOP is given the OCV's level and slope, which `fit_pulse` has to find as well."""
    time_s, current_a, voltage_v = pulse
    values = pybamm.ParameterValues("ECM_Example")
    unknown = {"R0 [Ohm]": (0.02, 1e-3, 0.2), "R1 [Ohm]": (0.02, 1e-3, 0.2), "C1 [F]": (500, 1, 1e4)}
    values.update(
        {
            "Cell capacity [A.h]": 3.0,
            "Initial SoC": 0.5,
            "Lower voltage cut-off [V]": 2.0,
            "Entropic change [V/K]": 0.0,
            "Open-circuit voltage [V]": lambda soc: line.ocv_v + line.ocv_v_per_ah * 3.0 * (soc - 0.5),
            **{
                name: pybop.Parameter(initial_value=first, bounds=bounds, transformation=pybop.LogTransformation())
                for name, (first, *bounds) in unknown.items()
            },
        }
    )
    dataset = pybop.Dataset({"Time [s]": time_s, "Current [A]": -current_a, "Voltage [V]": voltage_v})
    simulator = pybop.pybamm.Simulator(pybamm.equivalent_circuit.Thevenin(), parameter_values=values, protocol=dataset)
    return optimiser(pybop.Problem(simulator, pybop.RootMeanSquaredError(dataset))).run().best_cost


def fit_rows(pybamm, pybop):
    pulse = one_pulse()
    own_s, own = timed(lambda: fit_pulse(*pulse), 200)
    for optimiser in (pybop.XNES, pybop.CMAES, pybop.SciPyMinimize):
        peer_s, peer_v = timed(lambda chosen=optimiser: pybop_fit(pybamm, pybop, chosen, pulse, own), 2)
        yield (
            f"1RC fit of {len(pulse[0])} samples, PyBOP's {optimiser.__name__}",
            f"{1000 * own_s:.2f} ms, {1000 * own.rms_v:.3f} mV",
            f"{1000 * peer_s:.0f} ms, {1000 * peer_v:.3f} mV",
            f"{peer_s / own_s:.0f} times",
            "200 times, residual no higher",
        )


def simulation_row(pybamm, fitted, name, time_s, current_a):
    # Thevenin has no hysteresis.
    cell = replace(fitted, ocv=replace(fitted.ocv, hysteresis_v=None), thermal=typical_thermal(fitted.spec))
    own_s, own = timed(lambda: simulate(cell, time_s, current_a=current_a, initial_soc_percent=80), 50)
    thevenin, values = to_pybamm(thevenin_parameters(cell))
    load, stops_s = staircase(pybamm, time_s, current_a) if np.ndim(current_a) else (-current_a, time_s[[0, -1]])
    values.update({"Current function [A]": load, "Initial SoC": 0.8, "Upper voltage cut-off [V]": 4.5})
    peer = pybamm.Simulation(thevenin, parameter_values=values)

    def solve():
        return peer.solve(stops_s, t_interp=time_s)["Voltage [V]"](time_s)

    (first_s, _), (again_s, peer_v) = timed(solve, 1), timed(solve, 2)
    off_mv = 1000 * np.abs(peer_v - own.voltage_v).max()
    return (
        f"{name}, {cell.fit['method']} and thermal mass",
        f"{1000 * own_s:.2f} ms",
        f"{1000 * first_s:.0f} ms; once built {1000 * again_s:.0f} ms",
        f"{first_s / own_s:.0f} times; once built {again_s / own_s:.0f}; {off_mv:.2f} mV at most",
        "report: the export makes diffusion linear" if cell.diffusion else "50 times, within 1 mV",
    )


def simulation_rows(pybamm):
    (log,) = logs(FOLDER, "us06_25C*")
    time_s = np.arange(1201.0)
    current_a = np.r_[0, np.diff(np.interp(time_s, log.time_s, log.charge_ah())) * 3600]
    yield simulation_row(pybamm, model(WARM, 2, False), "20 min of US06", time_s, current_a)
    yield simulation_row(pybamm, model(WARM, 2, False), "20 min at 1C", time_s, -2.9)
    yield simulation_row(pybamm, model(WARM, 2), "20 min of US06", time_s, current_a)


def main():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    try:
        import pybamm
        import pybop
    except ImportError as error:
        raise SystemExit(f"This benchmark needs PyBaMM and PyBOP: {error}.") from error
    if not DATA.is_dir():
        raise SystemExit("This benchmark needs the public measurements in ../shared/data.")
    print_table(
        [("Case", "cellgrade", "Peer", "Measured", "Target"), *fit_rows(pybamm, pybop), *simulation_rows(pybamm)]
    )


if __name__ == "__main__":
    main()
