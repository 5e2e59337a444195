"""One time step of the equivalent circuit, for the simulators, the fit and the Kalman filters.

Current I is positive on charge and is held over the step. SOC z is in percent of the capacity Q:

    dz/dt = 100 I / (3600 Q)
    dh/dz = 1 / 10, with h held within ±1                    hysteresis
    tau_k dv_k/dt = I R_k - v_k                              each RC pair; the last may saturate (`saturation`)
    (t_D / r_m) dd_m/dt = g_m t_D I / Q - d_m                each mode of diffusion (`diffusion`)
    V = OCV(z_s, T) + h M(z_s) + I R0 + sum(v_k)             at the surface SOC z_s = z + sum(d_m)
    C dT/dt = I (V - OCV - h M) - G (T - T_ambient)          one thermal mass

The ladder is that of Lee and Lee's simulator, and the hysteresis is that of Kang et al., whose h is ten times ours.
Diffusion, saturation and self-heating are added here. Each lag is solved exactly (zero-order hold), so a step may
have any length. A state decays by exp(-dt / tau); table 1 of Kang et al. misprints this as 1 - exp(-dt / tau).

The functions in `COMPILABLE` take floats or arrays, and compiled code may call them. Three callers need another form:

- The fit (`response`) needs derivatives over a whole log, so it solves the same steps as one recurrence.
- The EKF needs a pair's decay for its covariance, so it calls the parts of `pair_step`. For speed it steps diffusion
  by backward Euler.
- The multi-model SOC method uses Tustin's rule, as its paper does.
"""

from typing import Any

import numpy as np

from estimation.cell.saturation import linearise
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT, arrhenius_term
from estimation.deferred import scipy
from estimation.series import FloatArray

# A float, or an array with one for each cell or mode.
Values = Any
_LONGEST_SCAN = 1000


def settled_fraction(dt_over_tau: Values) -> Values:
    """The part of the way to its steady state that a first-order lag covers in one step."""
    return 1 - np.exp(-dt_over_tau)


def soc_change_percent(current_a: Values, dt_s: Values, capacity_ah: Values) -> Values:
    return current_a * dt_s / (36 * capacity_ah)


def hysteresis_step(branch: Values, change_percent: Values) -> Values:
    unclipped = branch + change_percent / HYSTERESIS_SPAN_PERCENT
    # Clipped to ±1 by arithmetic, because np.clip is slow on a float.
    return (abs(unclipped + 1) - abs(unclipped - 1)) / 2


def pair_step(
    pair_v: Values, current_a: Values, r_ohm: Values, dt_over_tau: Values, saturation_v: float
) -> tuple[Values, Values]:
    """The pair's voltage after the step as (free response, volts per ampere), linearised about `current_a`.

    With a `saturation_v` of zero the pair is linear.
    """
    if saturation_v:
        share, fraction = linearise(pair_v, current_a * r_ohm, dt_over_tau, saturation_v)
    else:
        share, fraction = 1.0, settled_fraction(dt_over_tau)
    return pair_v * (1 - fraction), share * r_ohm * fraction


def diffusion_step(
    lag_percent: Values, mode_gain: Values, diffusion_s: Values, capacity_ah: Values, fraction: Values
) -> tuple[Values, Values]:
    """A mode's lag after the step as (free response, SOC points per ampere), from its settled fraction."""
    return lag_percent * (1 - fraction), diffusion_s / capacity_ah * mode_gain * fraction


def surface_offset_percent(lag_percent: Values, charge_share: float) -> Values:
    """Surface less mean SOC, from the sum of the modes' lags."""
    return lag_percent * (1 + (charge_share - 1) * (lag_percent > 0))


def thermal_step(
    temperature_c: Values,
    ambient_c: float,
    heat_w: Values,
    dt_s: float,
    capacity_j_per_k: float,
    cooling_w_per_k: float,
) -> Values:
    steady_c = ambient_c + heat_w / cooling_w_per_k
    return temperature_c + (steady_c - temperature_c) * settled_fraction(dt_s * cooling_w_per_k / capacity_j_per_k)


def current_for_power_a(power_w: float, source_v: float, r_ohm: float) -> float:
    """Solves P = I (source + I R). A demand beyond the source's peak power gets the peak."""
    return (np.sqrt(max(source_v**2 + 4 * r_ohm * power_w, 0.0)) - source_v) / (2 * r_ohm)


COMPILABLE = (
    linearise, settled_fraction, soc_change_percent, hysteresis_step, pair_step, diffusion_step,
    surface_offset_percent, thermal_step, current_for_power_a, arrhenius_term,
)  # fmt: skip


def first_order_lag(target: FloatArray, dt_over_tau: FloatArray) -> FloatArray:
    """A lag's value after each of many steps, from zero."""
    fraction = settled_fraction(dt_over_tau)
    return solve_recurrence(1 - fraction, fraction * target)


def solve_recurrence(decay: FloatArray, drive: FloatArray) -> FloatArray:
    """x[n] = decay[n] x[n - 1] + drive[n] for each column, from zero, with no Python loop over the rows."""
    if drive.ndim == 1 and len(drive) <= _LONGEST_SCAN:
        # A prefix scan: each pass doubles the rows that are summed. It spares a short signal the import of SciPy.
        state, carried, reach = drive.astype(float), decay[1:], 1
        while reach < len(state):
            state[reach:] += carried * state[:-reach]
            carried, reach = carried[reach:] * carried[:-reach], 2 * reach
        return state
    # A longer one is a banded solve.
    bands = np.ones((2, len(decay)), order="F")
    bands[1, :-1] = -decay[1:]
    return scipy.linalg.lapack.dtbtrs(bands, drive.reshape(len(decay), -1), uplo="L", diag="U")[0].reshape(drive.shape)
