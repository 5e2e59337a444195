"""OCV tables over age, gathered from fits of one battery at several cycle counts."""

from dataclasses import replace

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.tables import OcvShift, axis
from estimation.errors import InputError


def with_ages(model: CellModel, cycles: float, earlier: CellModel | None = None) -> CellModel:
    """`model`, recorded as measured at `cycles`, with the OCV of every other age that `earlier` holds."""
    curves = {cycles: model.ocv}
    if earlier:
        if (earlier.spec.chemistry, earlier.spec.series) != (model.spec.chemistry, model.spec.series):
            raise InputError("The earlier model is of another chemistry or series count.")
        ages = earlier.ocv.shift.cycles.tolist() if earlier.ocv.shift else [earlier.ocv.cycles]
        curves = {age: earlier.at_age(age).ocv for age in ages} | curves
    measured_c = [ocv.shift.temperature_c if ocv.shift else ocv.surface[0] for ocv in curves.values()]
    temperature_c, ages = np.unique(np.concatenate(measured_c).round()), sorted(curves)
    voltage_v = np.array([curves[age].at(model.ocv.soc_percent, temperature_c[:, None]) for age in ages])
    shift = OcvShift(axis(*ages), temperature_c, voltage_v - model.ocv.voltage_v)
    return replace(model, ocv=replace(model.ocv, shift=shift, cycles=cycles))
