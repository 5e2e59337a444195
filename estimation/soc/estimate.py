"""State of charge at every sample of a log, from its time, current, voltage and temperature alone."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.tables import REFERENCE_C
from estimation.errors import InputError
from estimation.series import FloatArray, Series
from estimation.soc.bank import ModelBank, curve_of
from estimation.soc.noise import degrees_outside
from estimation.soc.samples import InitialSoc, Samples, logged_temperature_c
from estimation.spec import check_voltage_range
from estimation.stats import COVERAGE_FACTOR

METHODS = "auto", "ekf", "rls-ekf", "multi-model"
INITIAL_UNCERTAINTY_PERCENT = 50.0
_UNINFORMATIVE_PRIOR = InitialSoc(50.0, 100.0)
# Of the multi-model method's OCV. The paper has none, but a logger's voltage and current do not step together.
SMOOTHING_S = 30.0
VAGUE_PERCENT = 10.0
POOR_RESIDUAL_V = 0.06
FLAT_V_PER_PERCENT = 0.002
FAR_OUTSIDE_C = 15.0


@dataclass(frozen=True, eq=False)
class SocEstimate:
    method: str
    time_s: FloatArray
    soc_percent: FloatArray
    # Half the width of the 95 % interval. None for the multi-model method, which has none.
    uncertainty_percent: FloatArray | None = None
    # RMS of the measured voltage less the model's, at the estimated SOC.
    residual_v: float | None = None
    # What RLS found at each sample: r0_ohm, r1_ohm and tau1_s.
    tracked: dict[str, FloatArray] = field(default_factory=dict)
    method_reason: str = ""
    warnings: tuple[str, ...] = ()
    # Whether each row's SOC also rests on the rows after it.
    smoothed: bool = False

    def columns(self, most_rows: int | None = None) -> dict[str, FloatArray]:
        band = {} if self.uncertainty_percent is None else {"uncertainty_percent": self.uncertainty_percent}
        columns = {"time_s": self.time_s, "soc_percent": self.soc_percent, **band, **self.tracked}
        if most_rows is None or len(self.time_s) <= most_rows:
            return columns
        rows = np.linspace(0, len(self.time_s) - 1, most_rows).round().astype(int)
        return {name: values[rows] for name, values in columns.items()}

    def summary(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "method_reason": self.method_reason,
            "smoothed": self.smoothed,
            "rows": len(self.time_s),
            "initial_soc_percent": self.soc_percent[0],
            "final_soc_percent": self.soc_percent[-1],
            "final_uncertainty_percent": None if self.uncertainty_percent is None else self.uncertainty_percent[-1],
            "residual_v": self.residual_v,
            "warnings": list(self.warnings),
        }


def _choose_method(samples: Samples, model: CellModel, bank: ModelBank | None) -> tuple[str, str]:
    if bank:
        return "multi-model", "A bank was given."
    if model.spec.chemistry == "lfp":
        return "rls-ekf", "LFP's OCV is flat, so the circuit is tracked along the log."
    if degrees_outside(samples, model) > FAR_OUTSIDE_C:
        return "rls-ekf", "The model was fitted at another temperature, so the circuit is tracked along the log."
    return "ekf", "The OCV slopes and the model covers this temperature."


def _kalman_estimate(
    samples: Samples, model: CellModel, method: str, guess: InitialSoc, hysteresis: bool, smoothed: bool
) -> SocEstimate:
    from estimation.soc.kalman import GAP_S, filter_log, rows_after_gaps

    track = method == "rls-ekf"
    found, capacity_ah = filter_log(samples, model, guess, track=track, hysteresis=hysteresis, smoothed=smoothed)
    uncertainty = np.sqrt(found["variance"], out=found["variance"])
    uncertainty *= COVERAGE_FACTOR
    residual_v = float(np.linalg.norm(found["residual_v"]) / np.sqrt(len(uncertainty)))
    warnings = []
    if gaps := len(rows_after_gaps(samples.time_s)):
        warnings.append(f"After {gaps} gap(s) of over {GAP_S:g} s, SOC was found again from the voltage.")
    if capacity_ah != model.capacity_ah:
        warnings.append(
            f"The log fits a capacity of about {capacity_ah:.3g} Ah, not the model's {model.capacity_ah:.3g} Ah, and "
            "SOC is percent of that. Fit the model to this battery as it is now."
        )
    median_v = np.median(np.abs(found["residual_v"][:: 1 + len(uncertainty) // 10_000]))
    if median_v > POOR_RESIDUAL_V * model.spec.series:
        warnings.append(
            f"The model misses the voltage by {1000 * median_v:.0f} mV or more on half of the rows, so neither the "
            "SOC nor its uncertainty can be trusted. "
            "Check that it is this battery's model and that current is positive on charge."
        )
    if uncertainty[-1] > VAGUE_PERCENT:
        warnings.append(
            f"The log ends with SOC known only to ±{uncertainty[-1]:.0f} points: its voltage says little about SOC. "
            "Give the initial SOC and its uncertainty, or a log that reaches full or empty."
        )
    tracked = {name: found[name] for name in ("r0_ohm", "r1_ohm", "tau1_s") if track}
    soc_percent = found["soc_percent"].clip(0, 100, out=found["soc_percent"])
    return SocEstimate(
        method,
        samples.time_s,
        soc_percent,
        uncertainty,
        residual_v,
        tracked,
        warnings=tuple(warnings),
        smoothed=smoothed,
    )


def _multi_model_estimate(
    samples: Samples, model: CellModel, bank: ModelBank | None, initial_percent: float | None, smoothing_s: float
) -> SocEstimate:
    from estimation.soc.model_bank import bank_from_model
    from estimation.soc.multi_model import estimate_ocv_v

    curve = curve_of(model)
    warnings = list(bank.warnings) if bank else []
    if bank is None:
        bank = bank_from_model(model, curve, samples.current_a, samples.temperature_c)
    elif not 2 / 3 < bank.capacity_ah / model.capacity_ah < 3 / 2:
        raise InputError(
            f"The bank is of a {bank.capacity_ah:.4g} Ah battery and the model of {model.capacity_ah:.4g} Ah."
        )
    if np.ptp(np.interp([35, 65], *curve)) / 30 < FLAT_V_PER_PERCENT * model.spec.series:
        warnings.append("This OCV is nearly flat, so a SOC read off it can be tens of points out. Use rls-ekf.")
    # A smoothing time of zero selects the published method, with none of our refinements.
    ocv_v = estimate_ocv_v(bank, samples, curve, initial_percent, smoothing_s, refined=smoothing_s > 0)
    soc_percent = np.interp(ocv_v, curve.ocv_v, curve.soc_percent)
    return SocEstimate("multi-model", samples.time_s, soc_percent.clip(0, 100), warnings=tuple(warnings))


def estimate_soc(
    log: Series,
    model: CellModel,
    method: str = "auto",
    initial_soc_percent: float | None = None,
    *,
    initial_uncertainty_percent: float = INITIAL_UNCERTAINTY_PERCENT,
    hysteresis: bool = True,
    bank: ModelBank | None = None,
    smoothing_s: float = SMOOTHING_S,
) -> SocEstimate:
    """The initial SOC is a guess, good to `initial_uncertainty_percent` (95 %), that the voltage may overrule.

    Only `auto` smooths. A filter that is asked for by name runs forward, though its priors use the log's later rows.
    """
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}: choose one of {', '.join(METHODS)}.")
    if initial_soc_percent is not None and not 0 <= initial_soc_percent <= 100:
        raise InputError(f"The initial SOC must be from 0 to 100 %, not {initial_soc_percent:g}.")
    if not 0 < initial_uncertainty_percent <= 100:
        raise InputError("The initial SOC's uncertainty must be above 0 and at most 100 points.")
    if not smoothing_s >= 0:
        raise InputError(f"The smoothing time must be 0 s or more, not {smoothing_s:g}.")
    if bank and method not in ("auto", "multi-model"):
        raise InputError(f"A bank is for the multi-model method, not for {method}.")
    check_voltage_range(log.take(slice(None, None, 1 + len(log) // 10_000)), model.spec)
    samples = Samples.of(log)
    smoothed = method == "auto"
    method, reason = _choose_method(samples, model, bank) if method == "auto" else (method, "It was asked for.")
    if method == "multi-model":
        estimate = _multi_model_estimate(samples, model, bank, initial_soc_percent, smoothing_s)
    else:
        sigma = initial_uncertainty_percent / COVERAGE_FACTOR
        guess = _UNINFORMATIVE_PRIOR if initial_soc_percent is None else InitialSoc(initial_soc_percent, sigma)
        estimate = _kalman_estimate(samples, model, method, guess, hysteresis, smoothed)
    warnings = list(estimate.warnings)
    if logged_temperature_c(log) is None:
        warnings.append(f"The log has no temperature; {REFERENCE_C:g} °C is assumed.")
    elif bank is None and (outside_c := degrees_outside(samples, model)) > FAR_OUTSIDE_C:
        warnings.append(f"The log is {outside_c:.0f} °C beyond the temperatures at which the model was fitted.")
    return replace(estimate, method_reason=reason, warnings=tuple(warnings))
