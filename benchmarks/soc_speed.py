"""Samples a second on one core for each SOC method, beside a NumPy loop: `python -m benchmarks.soc_speed`."""

import time
from dataclasses import replace

import numpy as np

from cellgrade.commands.output import print_table
from estimation.cell.diffusion import Diffusion
from estimation.cell.simulator import simulate
from estimation.cell.tables import Circuit
from estimation.cell.typical import typical_model
from estimation.series import Series
from estimation.soc.estimate import estimate_soc
from estimation.spec import CellSpec

SAMPLES = 5_000_000
LOOP_SAMPLES = 20_000
TARGET_PER_S = 5e6
TRUE_START, GUESS = 55.0, 75.0


def numpy_ekf(log, model):
    """The textbook 1RC filter: two states and fixed parameters."""
    (r0_ohm, r1_ohm), (tau_s,) = model.circuit.at(50)
    grid, ocv_v = model.ocv.soc_percent, model.ocv.voltage_v
    slope = np.gradient(ocv_v, grid)
    state, covariance, process = np.array([GUESS, 0.0]), np.diag([200, 1e-4]), np.diag([1e-7, 1e-8])
    soc_percent = np.empty(len(log))
    for k, dt_s in enumerate(np.diff(log.time_s, prepend=log.time_s[0])):
        transition = np.diag([1, np.exp(-dt_s / tau_s)])
        drive = np.array([dt_s / (36 * model.capacity_ah), r1_ohm * (1 - transition[1, 1])])
        state = transition @ state + drive * log.current_a[k]
        covariance = transition @ covariance @ transition.T + process
        gradient = np.array([np.interp(state[0], grid, slope), 1])
        error_v = log.voltage_v[k] - np.interp(state[0], grid, ocv_v) - state[1] - r0_ohm * log.current_a[k]
        gain = covariance @ gradient / (gradient @ covariance @ gradient + 1e-4)
        state, covariance = state + gain * error_v, covariance - np.outer(gain, gradient @ covariance)
        soc_percent[k] = state[0]
    return soc_percent


def _drive(model, samples, from_rest):
    """Each pulse is followed by its opposite, which keeps SOC in range for days."""
    random = np.random.default_rng(0)
    time_s, current_a = np.arange(samples) / 10, np.repeat(np.outer(random.normal(0, 3, samples // 40), [1, -1]), 20)
    current_a[: 100 * from_rest] = 0
    temperature_c = 25 + 10 * np.sin(time_s / 3600)
    run = simulate(model, time_s, current_a=current_a, initial_soc_percent=TRUE_START, temperature_c=temperature_c)
    return Series(time_s, current_a, run.voltage_v + random.normal(0, 0.001, samples), temperature_c), run.soc_percent


def _row(name, model, samples, estimate, target=None, from_rest=True):
    log, truth = _drive(model, samples, from_rest)
    estimate(log.take(slice(1000)), model)  # Compiles.
    seconds = []
    for _ in range(3):
        started = time.process_time()
        soc_percent = estimate(log, model)
        seconds.append(time.process_time() - started)
    return (
        name,
        f"{samples / min(seconds) / 1e6:.3g}",
        target and target / 1e6,
        f"{np.abs(soc_percent - truth).mean():.2f}",
    )


def main():
    two_rc = typical_model(CellSpec.create(3, "nmc"))
    one_rc = replace(two_rc, circuit=Circuit.from_impedance([0, 50, 100], [0.04, 0.03, 0.03], [0.6, 0.4], [30]))
    saturating = replace(one_rc, circuit=replace(one_rc.circuit, saturation_v=0.02))

    def by(method):
        return lambda log, model: estimate_soc(log, model, method, GUESS).soc_percent

    print("The whole of estimate_soc, checks and tables included; best of three.")
    print_table(
        [
            ("Filter", "Million samples/s", "Target", "Mean error, points"),
            _row("ekf, 1RC", one_rc, SAMPLES, by("ekf"), TARGET_PER_S),
            _row("ekf, 1RC, starting under load", one_rc, SAMPLES, by("ekf"), from_rest=False),
            _row("ekf, 1RC that saturates", saturating, SAMPLES, by("ekf")),
            _row("ekf, 1RC, smoothed (the default)", one_rc, SAMPLES, by("auto")),
            _row("ekf, 2RC", two_rc, SAMPLES, by("ekf")),
            _row("ekf, 2RC with diffusion", replace(two_rc, diffusion=Diffusion(3000, 4000)), SAMPLES, by("ekf")),
            _row("rls-ekf, 1RC", one_rc, SAMPLES, by("rls-ekf")),
            _row("multi-model", two_rc, SAMPLES, by("multi-model")),
            _row("NumPy loop, 1RC", one_rc, LOOP_SAMPLES, numpy_ekf),
        ]
    )


if __name__ == "__main__":
    main()
