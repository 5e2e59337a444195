"""The SOC estimators' inputs. The cycler's charge counter is left out, because it is the benchmarks' reference."""

from typing import NamedTuple, Self

import numpy as np

from estimation.cell.tables import REFERENCE_C
from estimation.cell.timeline import measured_temperature_c
from estimation.series import FloatArray, Series


class InitialSoc(NamedTuple):
    mean_percent: float
    sigma_percent: float


class Samples(NamedTuple):
    time_s: FloatArray
    current_a: FloatArray
    voltage_v: FloatArray
    temperature_c: FloatArray

    @classmethod
    def of(cls, log: Series) -> Self:
        temperature_c = logged_temperature_c(log)
        if temperature_c is None:
            temperature_c = np.full(len(log), REFERENCE_C)
        channels = log.time_s, log.current_a, log.voltage_v, temperature_c
        # One layout, so that each filter is compiled once.
        return cls(*(np.require(channel, float, ["C", "W"]) for channel in channels))

    def take(self, rows: slice) -> "Samples":
        return Samples(*(channel[rows] for channel in self))


def logged_temperature_c(log: Series) -> FloatArray | None:
    """The battery's, else the ambient. The filters tabulate the model over its whole range, so 120 °C is the most."""
    return measured_temperature_c(log, hottest_c=120)
