"""A battery's screening tests, found among its stored measurements by what the samples hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache

import numpy as np

from estimation.errors import InputError
from estimation.screening.model import PulseTests
from estimation.screening.pulses import pulse_voltages
from estimation.series import FloatArray
from grading import storage
from grading.models import Battery, Measurement, Reading

SCREENING_PROCEDURE = "screening"
# Evidence further apart than this describes different states of the battery.
SAME_STATE_WITHIN = timedelta(days=60)


@dataclass(frozen=True, eq=False)
class PulseTest:
    """Either the voltages, or the flaw that keeps the test from being used."""

    measurement: Measurement
    voltages_v: FloatArray | None
    temperature_c: float | None
    flaw: str | None

    def acir_ohm(self) -> float:
        """The reading nearest in time, or NaN."""
        at = self.measurement.taken_at
        readings = self.measurement.battery.readings.filter(
            kind=Reading.Kind.ACIR,
            voided_at=None,
            simulated=self.measurement.simulated,
            taken_at__range=(at - SAME_STATE_WITHIN, at + SAME_STATE_WITHIN),
        )
        nearest = min(readings, key=lambda reading: abs(reading.taken_at - at), default=None)
        return nearest.value if nearest else np.nan


@lru_cache(maxsize=4096)
def _read(samples_sha256: str, rated_ah: float) -> tuple[FloatArray | None, float | None, str | None]:
    series = storage.load_series(samples_sha256)
    logged = series.temperature_c
    temperature_c = float(np.nanmedian(logged)) if logged is not None and np.isfinite(logged).any() else None
    try:
        return pulse_voltages(series, rated_ah), temperature_c, None
    except InputError as error:
        return None, temperature_c, str(error)


def pulse_tests_of(battery: Battery) -> Iterator[PulseTest]:
    """Newest first."""
    stored = battery.measurements.filter(purpose=Measurement.Purpose.CHARACTERISATION, voided_at=None)
    for measurement in stored.order_by("-taken_at", "-id"):
        voltages_v, temperature_c, flaw = _read(measurement.samples_sha256, battery.type.rated_capacity_ah)
        if voltages_v is None and not flaw:
            if not measurement.procedure.startswith(f"{SCREENING_PROCEDURE} v"):
                continue
            flaw = "its pulses did not reach their currents, as happens at a voltage limit"
        flaw = flaw or next((hold.rstrip(".") for hold in measurement.holds), None)
        yield PulseTest(measurement, None if flaw else voltages_v, temperature_c, flaw)


def as_arrays(tests: Sequence[PulseTest], soh_percent: Sequence[float]) -> PulseTests:
    batteries = [test.measurement.battery for test in tests]
    return PulseTests(
        serials=np.array([battery.serial for battery in batteries]),
        voltages_v=np.array([test.voltages_v for test in tests], dtype=float).reshape(-1, 21),
        rated_ah=np.array([battery.type.rated_capacity_ah for battery in batteries]),
        acir_ohm=np.array([test.acir_ohm() for test in tests]),
        soh_percent=np.array(soh_percent, dtype=float),
    )
