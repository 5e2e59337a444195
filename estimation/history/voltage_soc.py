"""An SOC that depends on neither the BMS nor the model's own capacity, so that capacity can be measured by it.

The model's capacity, resistance and initial SOC are fitted to the log's voltage by least squares with a soft L1 loss.
An EKF then runs on the fitted model. Yang, Kim and Kim use the EKF alone.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from estimation.cell.model import CellModel
from estimation.cell.simulator import simulate
from estimation.cell.tables import REFERENCE_C
from estimation.coulomb_counting import zero_order_hold_ah
from estimation.errors import InputError
from estimation.history.charge import SLOW_SAMPLING_S
from estimation.history.drive import Drive
from estimation.series import FloatArray, Series
from estimation.signals import runs
from estimation.soc.estimate import estimate_soc
from estimation.spec import check_voltage_range

# The model is run many times, so only over the end of a long log.
MOST_ROWS = 200_000
# Points of SOC. Over fewer, an error in the model cannot be told from a change in capacity.
FEWEST_POINTS = 40
_MOST_RESIDUAL_V = 0.03
# A flatter OCV does not tell one SOC from the next.
LEAST_V_PER_POINT = 0.0025
# Left out of the fit, since a log may open under load with polarisation that the model's initial state lacks.
SETTLING_S = 120
_SOFT_L1_SCALE_V = 0.01
# Capacity and resistance as multiples of the model's, and the initial SOC as a share.
_LOWER_BOUNDS, _UPPER_BOUNDS = (0.3, 0.3, 0.0), (1.6, 5.0, 1.0)


def with_soc_from_voltage(model: CellModel, drive: Drive) -> Drive:
    """The log with an EKF's SOC over its deepest unbroken stretch, and none elsewhere. InputError says why not.

    An EKF counts charge against its model's capacity, so charge per point of its SOC mostly returns that capacity.
    The model's capacity and resistance are therefore first fitted to this log's voltage.
    """
    if drive.voltage_v is None:
        raise InputError("The log has no voltage.")
    if drive.period_s > SLOW_SAMPLING_S:
        raise InputError("The log's rows are too far apart.")
    if np.ptp(model.ocv.at(np.array([25.0, 75.0]), REFERENCE_C)) / 50 < LEAST_V_PER_POINT * model.spec.series:
        raise InputError("This chemistry's OCV is too flat to measure capacity by.")
    rows = _deepest_stretch(drive, np.flatnonzero(np.isfinite(drive.voltage_v))[-MOST_ROWS:])
    channels = {name: values.astype(float) for name, values in drive.take(rows).channels().items()}
    temperature_c = channels.get("temperature_c")
    if temperature_c is not None:
        known = np.isfinite(temperature_c)
        temperature_c = np.interp(rows, rows[known], temperature_c[known]) if known.any() else None
    log = Series(channels["time_s"], channels["current_a"], channels["voltage_v"], temperature_c, name="The log")
    check_voltage_range(log, model.spec)
    _check_depth(log, model.capacity_ah / 2)
    adapted, initial_percent = _fitted_model(model, log)
    estimate = estimate_soc(log, adapted, "ekf", initial_percent, initial_uncertainty_percent=1)
    soc = np.full(len(drive), np.nan, np.float32)
    settled = np.arange(rows[np.searchsorted(log.time_s, log.time_s[0] + SETTLING_S)], rows[-1] + 1)
    soc[settled] = np.interp(settled, rows, estimate.soc_percent)
    return replace(drive, soc_percent=soc)


def _deepest_stretch(drive: Drive, rows: np.ndarray) -> np.ndarray:
    spans_s = np.diff(drive.time_s[rows])
    charge_ah = zero_order_hold_ah(drive.time_s[rows], drive.current_a[rows])
    starts, lasts = runs(spans_s <= drive.gap_s).T
    long = [(a, b + 1) for a, b in zip(starts, lasts, strict=True) if spans_s[a:b].sum() > 2 * SETTLING_S]
    if not long:
        raise InputError("The log has no unbroken stretch of some minutes.")
    return rows[slice(*max(long, key=lambda stretch: np.ptp(charge_ah[slice(*stretch)])))]


def _fitted_model(model: CellModel, log: Series) -> tuple[CellModel, float]:
    """The model with the capacity and resistance that best give the log's voltage, and the initial SOC."""
    fitted_rows = np.flatnonzero(log.time_s - log.time_s[0] >= SETTLING_S)
    fitted_rows = fitted_rows[:: 1 + len(fitted_rows) // 5000]

    def residual_v(parameters: FloatArray) -> FloatArray:
        capacity, resistance, initial_soc = parameters
        run = simulate(
            model.scaled(capacity=capacity, resistance=resistance),
            log.time_s,
            current_a=log.current_a,
            initial_soc_percent=100 * initial_soc,
            temperature_c=log.temperature_c,
        )
        return (run.voltage_v - log.voltage_v)[fitted_rows] / model.spec.series

    start = min(
        ([1.0, 1.0, share] for share in np.arange(0.08, 1, 0.1)),
        key=lambda parameters: np.abs(residual_v(np.array(parameters))[:200]).sum(),
    )
    fit = least_squares(
        residual_v,
        start,
        bounds=(_LOWER_BOUNDS, _UPPER_BOUNDS),
        loss="soft_l1",
        f_scale=_SOFT_L1_SCALE_V,
        diff_step=1e-3,
        max_nfev=30,
        ftol=1e-5,
    )
    adapted, initial_percent = model.scaled(capacity=fit.x[0], resistance=fit.x[1]), 100 * fit.x[2]
    _check_depth(log, adapted.capacity_ah)
    if (mean_error_v := np.mean(np.abs(fit.fun))) > _MOST_RESIDUAL_V or fit.active_mask[0]:
        raise InputError(f"The model cannot follow the log's voltage: it is {1000 * mean_error_v:.0f} mV a cell out.")
    return adapted, initial_percent


def _check_depth(log: Series, capacity_ah: float) -> None:
    if 100 * np.ptp(log.charge_ah()) / capacity_ah < FEWEST_POINTS:
        raise InputError(f"The log covers under {FEWEST_POINTS} points of SOC without a gap.")
