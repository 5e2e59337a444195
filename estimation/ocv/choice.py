"""The OCV methods by name, and which of them the evidence supports best."""

from collections.abc import Callable, Sequence

from estimation.cc_discharges import Discharge, find_discharges, one_per_rate
from estimation.errors import InputError
from estimation.ocv.curve import OcvCurve
from estimation.ocv.rates import ocv_from_rates
from estimation.ocv.rests import ocv_from_rests
from estimation.ocv.slow import ocv_from_slow_curves
from estimation.series import Series
from estimation.spec import CellSpec

OCV_METHODS = ("auto", "rates", "slow", "rests")


def estimate_ocv(
    logs: Sequence[Series],
    spec: CellSpec,
    method: str = "auto",
    capacity_ah: float | None = None,
    discharges: Sequence[Discharge] | None = None,
) -> OcvCurve | None:
    """None where the logs do not hold what the method needs. `discharges` saves finding the full ones again."""
    if method not in OCV_METHODS:
        raise InputError(f"Unknown OCV method {method!r}: choose one of {', '.join(OCV_METHODS)}.")
    if discharges is None:
        discharges = [one for log in logs for one in find_discharges(log, spec) if not one.set_aside_because]
    rates = one_per_rate(discharges)
    methods: dict[str, Callable[[], OcvCurve | None]] = {
        "slow": lambda: ocv_from_slow_curves(logs, spec, capacity_ah, discharges),
        "rests": lambda: ocv_from_rests(logs, spec, capacity_ah),
        "rates": lambda: ocv_from_rates(rates, spec, capacity_ah or rates[0].capacity_ah) if rates else None,
    }
    if method != "auto":
        return methods[method]()
    return next(filter(None, (estimate() for estimate in methods.values())), None)
