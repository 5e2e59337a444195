"""The multi-model SOC estimator, which counts no charge.

    OCV = V - sum(w_i Z_i I),   SOC = the OCV curve's inverse at that OCV

The sum is over the four impedance models around the present temperature and current, with bilinear weights w_i. Each
Z_i (see `identification`) is discretised by Tustin's rule for each sample period, not exactly as in the simulator.

After Jung and Kim, "Multiple Model Adaptive Estimation of the SOC of Li-ion battery for HEV/EV". Optional departures:

- The OCV is low-pass filtered, because a logger's voltage and current do not step together.
- The two upper regions are blended, because resistance does not jump at their border.
- The temperature weight follows R0's exponential fall.
- The part of each pair that is diffusion shrinks where the OCV is flatter than where it was identified.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from estimation.cell.compiling import compiled, inlined
from estimation.series import FloatArray
from estimation.soc.bank import Curve, ModelBank
from estimation.soc.samples import Samples

# In a sphere, each mode of diffusion offsets the surface SOC by the charge that flows in one to four of its time
# constants. Any larger part of a pair's voltage is not diffusion in the particles.
_LEAD_TAUS = 4.0


@inlined
def neighbours(axis: FloatArray, value: float) -> tuple[int, int, float]:
    """The nodes either side of `value` and the weight of the lower. Beyond the axis, both are its end node.

    `cell.lookup.bracket` does much the same, but makes this kernel measurably slower.
    """
    upper = 0
    while upper < len(axis) - 1 and axis[upper] < value:
        upper += 1
    if upper == 0 or value >= axis[upper]:
        return upper, upper, 1.0
    return upper - 1, upper, (axis[upper] - value) / (axis[upper] - axis[upper - 1])


@inlined
def _tustin_step(lagged_a: float, before_a: float, now_a: float, dt_s: float, tau_s: float) -> float:
    if dt_s > 2 * tau_s:  # Tustin's rule would ring. The lag has settled, and trails a ramp by tau.
        return now_a - (now_a - before_a) * tau_s / dt_s
    return ((2 * tau_s - dt_s) * lagged_a + dt_s * (before_a + now_a)) / (2 * tau_s + dt_s)


@compiled
def tustin_lag(time_s: FloatArray, current_a: FloatArray, tau_s: float) -> FloatArray:
    """The current through 1 / (1 + s tau), from rest, discretised anew for each sample period."""
    lagged_a = np.zeros(len(time_s))
    for k in range(1, len(time_s)):
        lagged_a[k] = _tustin_step(lagged_a[k - 1], current_a[k - 1], current_a[k], time_s[k] - time_s[k - 1], tau_s)
    return lagged_a


@inlined
def _polynomial_ohm(polynomial: FloatArray, voltage_v: float) -> float:
    c3, c2, c1, c0, lowest_v, highest_v = polynomial
    clipped_v = min(max(voltage_v, lowest_v), highest_v)
    return ((c3 * clipped_v + c2) * clipped_v + c1) * clipped_v + c0


class _Models(NamedTuple):
    """A bank as arrays, by temperature, current and region (upper, middle) or direction."""

    temperatures_c: FloatArray
    currents_a: FloatArray
    resistances_ohm: FloatArray
    taus_s: FloatArray
    # The part of each pair that is diffusion, as SOC points an ampere and as ohms.
    leads_percent: FloatArray
    diffusion_ohm: FloatArray
    polynomials: FloatArray
    # By temperature: log of the ratio of R0 to that of the next warmer.
    log_r0_ratios: FloatArray
    # The OCVs below which the low region lies, and between which the middle model gives way to the upper.
    low_v: float
    middle_v: float
    upper_v: float


def _models(bank: ModelBank, curve: Curve, refined: bool) -> _Models:
    functions = [[(point.upper, point.middle) for point in row] for row in bank.points]

    def table(*names: str) -> FloatArray:
        return np.array([[[attrgetter(*names)(z) for z in point] for point in row] for row in functions], dtype=float)

    resistances_ohm, taus_s = table("r0_ohm", "r1_ohm", "r2_ohm"), table("tau1_s", "tau2_s")
    leads_percent, log_r0_ratios = np.zeros_like(taus_s), np.zeros(len(bank.points))
    slopes = table("slope_v_per_percent")[..., None]
    low, upper_at = bank.low_below_percent, bank.upper_from_percent
    middle_at = upper_at
    if refined:
        most_percent = _LEAD_TAUS * taus_s / (36 * bank.capacity_ah)
        leads_percent = np.minimum(most_percent, resistances_ohm[..., 1:] / (slopes + 1e-12)) * (slopes > 0)
        log_r0_ratios[:-1] = -np.diff(np.log(table("r0_ohm").mean(axis=(1, 2)) + 1e-12)).clip(-1, 1)
        identified_at = table("soc_percent")
        centres = (upper_at + 100) / 2, (low + upper_at) / 2
        upper_at, middle_at = np.where(np.isnan(identified_at), centres, identified_at).mean(axis=(0, 1))
    polynomials = [[(point.low_discharge, point.low_charge) for point in row] for row in bank.points]
    return _Models(
        np.array(bank.temperatures_c),
        np.array(bank.currents_a),
        resistances_ohm,
        taus_s,
        leads_percent,
        leads_percent * slopes,
        np.array([[[(*z.coefficients, *z.span_v) for z in point] for point in row] for row in polynomials]),
        log_r0_ratios,
        *np.interp([low, middle_at, upper_at], *curve, left=0).tolist(),
    )


@compiled
def _run(samples: Samples, models: _Models, first_ocv_v: float, smoothing_s: float) -> FloatArray:
    """Rows of the OCV, and of diffusion's part in the drop as volts and as SOC points."""
    time_s, current_a, voltage_v, temperature_c = samples
    resistances_ohm, leads_percent = models.resistances_ohm, models.leads_percent
    out = np.empty((3, len(time_s)))
    lagged_a = np.zeros(models.taus_s.shape)
    every_lag_a, every_tau_s = lagged_a.reshape(-1), models.taus_s.reshape(-1)
    last_ocv_v, last_diffusion_v, last_lead = first_ocv_v, 0.0, 0.0
    for k in range(len(time_s)):
        now_a, before = current_a[k], max(k - 1, 0)
        before_a, dt_s = current_a[before], time_s[k] - time_s[before]
        # Every model runs all the time, so that one which joins the blend has the right state.
        for lag in range(len(every_lag_a)):
            every_lag_a[lag] = _tustin_step(every_lag_a[lag], before_a, now_a, dt_s, every_tau_s[lag])
        colder, warmer, colder_weight = neighbours(models.temperatures_c, temperature_c[k])
        # Resistance falls exponentially, so a straight line between two temperatures reads high.
        colder_weight -= colder_weight * (1 - colder_weight) * models.log_r0_ratios[colder] / 2
        lower, higher, lower_weight = neighbours(models.currents_a, abs(now_a))
        upper_weight = min(max((last_ocv_v - models.middle_v) / max(models.upper_v - models.middle_v, 1e-12), 0.0), 1.0)
        drop_v = diffusion_v = lead = 0.0
        for row, row_weight in ((colder, colder_weight), (warmer, 1 - colder_weight)):
            for column, column_weight in ((lower, lower_weight), (higher, 1 - lower_weight)):
                if last_ocv_v < models.low_v:
                    ohm = _polynomial_ohm(models.polynomials[row, column, int(now_a > 0)], voltage_v[k])
                    drop_v += row_weight * column_weight * ohm * now_a
                    continue
                for region in range(2):
                    weight = row_weight * column_weight * (1 - upper_weight if region else upper_weight)
                    drop_v += weight * resistances_ohm[row, column, region, 0] * now_a
                    for pair in range(2):
                        weighted_a = weight * lagged_a[row, column, region, pair]
                        drop_v += resistances_ohm[row, column, region, 1 + pair] * weighted_a
                        diffusion_v += models.diffusion_ohm[row, column, region, pair] * weighted_a
                        lead += leads_percent[row, column, region, pair] * weighted_a
        # The low-pass filter starts as a cumulative mean, so that the first sample weighs no more than the next.
        filter_s = min(smoothing_s, time_s[before] - time_s[0])
        share = dt_s / (filter_s + dt_s) if filter_s else 1.0
        last_ocv_v += (voltage_v[k] - drop_v - last_ocv_v) * share
        last_lead += (lead - last_lead) * share
        last_diffusion_v += (diffusion_v - last_diffusion_v) * share
        out[0, k], out[1, k], out[2, k] = last_ocv_v, last_diffusion_v, last_lead
    return out


def estimate_ocv_v(
    bank: ModelBank,
    samples: Samples,
    curve: Curve,
    initial_soc_percent: float | None = None,
    smoothing_s: float = 0.0,
    *,
    refined: bool = False,
) -> FloatArray:
    """The OCV at each sample. No charge is counted: the initial SOC only chooses the first sample's region.

    The defaults give the paper's method. `smoothing_s` and `refined` turn on the departures above.
    """
    first_v = samples.voltage_v[0] if initial_soc_percent is None else float(np.interp(initial_soc_percent, *curve))
    ocv_v, diffusion_v, lead_percent = _run(samples, _models(bank, curve, refined), first_v, float(smoothing_s))
    if not refined:
        return ocv_v
    # Diffusion offsets the surface by a fixed SOC, which is fewer volts where the OCV is flatter. Where it is steeper,
    # an error in volts moves SOC little, so the identified drop is kept.
    surface_v = ocv_v + diffusion_v
    curve_soc, curve_v = curve
    bulk_v = np.interp(np.interp(surface_v, curve_v, curve_soc) - lead_percent, *curve)
    return bulk_v.clip(np.minimum(ocv_v, surface_v), np.maximum(ocv_v, surface_v))
