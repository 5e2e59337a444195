"""A battery's screening tests, found among its stored measurements by what the samples hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import lru_cache

import numpy as np
from django.db.models import Q

from estimation.errors import InputError
from estimation.screening.model import PulseTests
from estimation.screening.pulses import pulse_voltages
from estimation.series import FloatArray, Series
from grading import storage
from grading.models import Battery, Measurement, Reading
from grading.services.responses import Response
from grading.services.verification import Acir
from grading.transactions import slow

SCREENING_PROCEDURE, LADDER_PROCEDURE = "screening", "ladder"
# The ladder's pulses are over by then, and its later rungs warm the battery.
_LADDER_PULSES_S = 480.0
# Evidence further apart than this describes different states of the battery.
SAME_STATE_WITHIN = timedelta(days=60)
MAY_HOLD_PULSES = Q(voided_at=None) & (
    Q(purpose=Measurement.Purpose.CHARACTERISATION)
    | Q(purpose=Measurement.Purpose.CAPACITY, procedure__startswith=f"{LADDER_PROCEDURE} v")
)


@dataclass(frozen=True, eq=False)
class PulseTest:
    """Either the voltages, or the flaw that keeps the test from being used."""

    measurement: Measurement
    voltages_v: FloatArray | None
    temperature_c: float | None
    flaw: str | None

    def acir_ohm(self) -> float:
        return acir_near(self.measurement).ohm


def acir_near(measurement: Measurement) -> Acir:
    """The battery's AC-IR reading that is nearest in time."""
    at = measurement.taken_at
    readings = measurement.battery.readings.filter(
        kind=Reading.Kind.ACIR,
        voided_at=None,
        simulated=measurement.simulated,
        taken_at__range=(at - SAME_STATE_WITHIN, at + SAME_STATE_WITHIN),
    )
    return Acir.of(min(readings, key=lambda reading: abs(reading.taken_at - at), default=None))


def read_pulses(series: Series, rated_ah: float, *, of_ladder: bool) -> Response:
    if of_ladder:
        series = series.take(series.time_s <= series.time_s[0] + _LADDER_PULSES_S)
    logged = series.temperature_c
    temperature_c = float(np.nanmedian(logged)) if logged is not None and np.isfinite(logged).any() else None
    try:
        return Response(temperature_c, voltages_v=pulse_voltages(series, rated_ah))
    except InputError as error:
        return Response(temperature_c, flaw=str(error))


@lru_cache(maxsize=4096)
@slow
def _read(samples_sha256: str, rated_ah: float, of_ladder: bool) -> Response:
    return read_pulses(storage.load_series(samples_sha256), rated_ah, of_ladder=of_ladder)


def pulse_response(measurement: Measurement) -> Response | None:
    """None if it is no pulse test."""
    of_ladder = measurement.procedure.startswith(f"{LADDER_PROCEDURE} v")
    if measurement.purpose == Measurement.Purpose.CAPACITY and not of_ladder:
        return None
    found = _read(measurement.samples_sha256, measurement.battery.type.rated_capacity_ah, of_ladder)
    if found.voltages_v is None and not found.flaw:
        if not measurement.procedure.startswith(f"{SCREENING_PROCEDURE} v"):
            return None
        return replace(found, flaw="its pulses did not reach their currents, as happens at a voltage limit")
    return found.unless_held(measurement)


def pulse_tests_of(battery: Battery) -> Iterator[PulseTest]:
    """Newest first."""
    for measurement in battery.measurements.filter(MAY_HOLD_PULSES).order_by("-taken_at", "-id"):
        if found := pulse_response(measurement):
            yield PulseTest(measurement, None if found.flaw else found.voltages_v, found.temperature_c, found.flaw)


def as_arrays(tests: Sequence[PulseTest], soh_percent: Sequence[float]) -> PulseTests:
    batteries = [test.measurement.battery for test in tests]
    return PulseTests(
        serials=np.array([battery.serial for battery in batteries]),
        voltages_v=np.array([test.voltages_v for test in tests], dtype=float).reshape(-1, 21),
        rated_ah=np.array([battery.type.rated_capacity_ah for battery in batteries]),
        acir_ohm=np.array([test.acir_ohm() for test in tests]),
        soh_percent=np.array(soh_percent, dtype=float),
    )
