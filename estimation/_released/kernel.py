"""Compiled functions with their released parameters."""

from typing import Any

import numpy as np

from estimation.cell.compiling import inlined
from estimation.cell.kernel import FlatModel, integrate
from estimation.series import FloatArray
from estimation.soc import rls


def march(
    time_s: FloatArray,
    load: FloatArray,
    load_is_power: bool,
    surroundings_c: FloatArray,
    start: tuple[float, float],
    capacity_ah: float,
    ocv: tuple[Any, ...],
    circuit: tuple[Any, ...],
    thermal: tuple[float, float],
    diffusion: tuple[float, float, float],
) -> FloatArray:
    model = FlatModel._make([capacity_ah, *ocv, *circuit, *thermal, *diffusion])
    return integrate(model, time_s, load, load_is_power, surroundings_c, *start)


@inlined
def learn(
    values: FloatArray,
    covariance: FloatArray,
    model_drops_v: tuple[float, float],
    settling: float,
    measured_drop_v: float,
    noise_v2: float,
) -> None:
    rls.update(values, covariance, model_drops_v, settling, measured_drop_v, noise_v2, np.empty(4))
