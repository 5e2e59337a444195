"""Cells composed in parallel groups and those in series, with connection resistance and unequal cells."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimation.cell.model import CellModel, Thermal
from estimation.cell.records import branch_along
from estimation.cell.resistances import METER_HZ, impedance_ohm
from estimation.cell.tables import REFERENCE_C
from estimation.errors import InputError
from estimation.series import FloatArray

_SOC_PERCENT = np.r_[np.arange(100.0, 10, -2), np.arange(10, -5.1, -0.5)]
_MOST_SERIES_OR_PARALLEL = 1000
_BRANCH = branch_along(_SOC_PERCENT)


def compose(cell: CellModel, series: int, parallel: int = 1, connection_ohm: float = 0.0) -> CellModel:
    """Equal cells as one model. `connection_ohm` is in series with each cell."""
    if not (
        1 <= series <= _MOST_SERIES_OR_PARALLEL and 1 <= parallel <= _MOST_SERIES_OR_PARALLEL and connection_ohm >= 0
    ):
        raise InputError(f"A pack has 1 to {_MOST_SERIES_OR_PARALLEL} cells each way, and connections of 0 Ω or more.")
    ocv, circuit, count = cell.ocv, cell.circuit, series * parallel
    resistance_ohm = circuit.resistance_ohm.copy()
    resistance_ohm[0] += connection_ohm
    tested = {name: cell.tested(name) for name in ("soc_percent", "temperature_c")}
    tested["current_a"] = (tested_a := cell.tested("current_a")) and [parallel * limit for limit in tested_a]
    return replace(
        cell,
        spec=replace(cell.spec, rated_ah=cell.spec.rated_ah * parallel, series=cell.spec.series * series),
        capacity_ah=cell.capacity_ah * parallel,
        ocv=replace(
            ocv,
            voltage_v=ocv.voltage_v * series,
            hysteresis_v=None if ocv.hysteresis_v is None else ocv.hysteresis_v * series,
            shift=ocv.shift and replace(ocv.shift, shift_v=ocv.shift.shift_v * series),
        ),
        circuit=replace(
            circuit,
            resistance_ohm=resistance_ohm * series / parallel,
            current_a=circuit.current_a * parallel,
            saturation_v=circuit.saturation_v and circuit.saturation_v * series,
        ),
        thermal=cell.thermal
        and Thermal(cell.thermal.heat_capacity_j_per_k * count, cell.thermal.cooling_w_per_k * count),
        fit={"method": f"{series}S{parallel}P of one cell model", "tested": tested},
    )


@dataclass(frozen=True, eq=False)
class Pack:
    """Cells of one kind that differ. Each array has a row per series group and a column per cell in it."""

    cell: CellModel
    capacity_ah: FloatArray
    # Each cell's resistances over the model's.
    resistance_ratio: FloatArray
    # In series with each cell.
    connection_ohm: FloatArray
    # SOC points by which each group stands below the pack's nominal SOC.
    imbalance_percent: FloatArray

    @classmethod
    def create(
        cls,
        cell: CellModel,
        capacity_ah: ArrayLike,
        r0_ohm: ArrayLike | None = None,
        connection_ohm: ArrayLike = 0.0,
        imbalance_percent: ArrayLike = 0.0,
    ) -> Self:
        """`r0_ohm` is at half charge and 25 °C; the pairs scale with it. Unknown, it goes inversely with capacity."""
        capacities_ah = np.array(capacity_ah, dtype=float)
        if (
            capacities_ah.ndim != 2
            or not capacities_ah.size
            or not (np.isfinite(capacities_ah) & (capacities_ah > 0)).all()
        ):
            raise InputError("A pack needs a capacity above 0 Ah for each cell, in groups of equal size.")
        ratio = cell.capacity_ah / capacities_ah
        if r0_ohm is not None:
            measured = np.full(ratio.shape, r0_ohm, dtype=float) / cell.circuit.at(50.0)[0][0]
            ratio = np.where(np.isnan(measured), ratio, measured)
        connections_ohm = np.full(ratio.shape, connection_ohm, dtype=float)
        imbalance = np.full(len(ratio), imbalance_percent, dtype=float)
        if not ((ratio > 0).all() and (connections_ohm >= 0).all() and ((imbalance >= 0) & (imbalance < 100)).all()):
            raise InputError(
                "A cell's resistance must be above 0, its connection's 0 or more, and its imbalance 0 to 100."
            )
        return cls(cell, capacities_ah, ratio, connections_ohm, imbalance)

    def impedance_ohm(
        self, soc_percent: float = 50.0, temperature_c: float = REFERENCE_C, frequency_hz: float = METER_HZ
    ) -> complex:
        groups_ohm = impedance_ohm(self.cell, soc_percent - self.imbalance_percent, temperature_c, frequency_hz)
        return complex(in_series_and_parallel(groups_ohm[:, None] * self.resistance_ratio + self.connection_ohm))


def impedance_1khz_ohm(battery: CellModel | Pack, soc_percent: float, temperature_c: float) -> float:
    """The magnitude, to compare with an AC meter's reading."""
    if isinstance(battery, Pack):
        return abs(battery.impedance_ohm(soc_percent, temperature_c))
    return float(abs(impedance_ohm(battery, soc_percent, temperature_c)))


def in_series_and_parallel(cell_ohm: np.ndarray) -> np.ndarray:
    return (1 / (1 / cell_ohm).sum(axis=1)).sum()


@dataclass(frozen=True)
class PackPrediction:
    usable_ah: float
    usable_wh: float
    # From 1: the group that reaches the cut-off first.
    limiting_group: int
    # R0 of the whole pack, connections included.
    resistance_ohm: float


def predict_pack(
    model: CellModel,
    capacity_ah: ArrayLike,
    resistance_ohm: ArrayLike | None = None,
    *,
    c_rate: float = 0.2,
    connection_ohm: float = 0.0,
    imbalance_percent: ArrayLike = 0.0,
    temperature_c: float = REFERENCE_C,
) -> PackPrediction:
    """A steady discharge from full, with no stepping in time: quick enough to compare thousands of packs.

    Each cell's voltage is OCV - I R at its share of the current. A group's charge is the sum of its cells' at equal
    voltage, and the first group to reach the cut-off ends the discharge.
    """
    pack = Pack.create(model, capacity_ah, resistance_ohm, connection_ohm, imbalance_percent)
    groups_ah = pack.capacity_ah.sum(axis=1)
    cell_a = c_rate * groups_ah.min() * pack.capacity_ah / groups_ah[:, None]
    surface = _SOC_PERCENT - (model.diffusion.settled_lag_percent(c_rate, temperature_c) if model.diffusion else 0)
    elements_ohm = model.circuit.settled_at(np.r_[surface, 50], temperature_c, -c_rate * model.capacity_ah)[0]
    ohm = pack.resistance_ratio[..., None] * elements_ohm[:, :-1].sum(axis=0) + pack.connection_ohm[..., None]
    curves_v = model.ocv.at(surface, temperature_c, _BRANCH) - cell_a[..., None] * ohm
    # Strictly monotonic, so that a curve can be inverted.
    curves_v = np.minimum.accumulate(curves_v, axis=-1) - 1e-7 * np.arange(len(surface))
    drawn_share, drawn_ah, levels_v = 1 - _SOC_PERCENT / 100, [], []
    for curves, cells_ah, imbalance in zip(curves_v, pack.capacity_ah, pack.imbalance_percent, strict=True):
        levels = np.maximum(curves.mean(axis=0), model.v_min)
        shares = np.array([np.interp(-levels, -curve, drawn_share) for curve in curves])
        drawn_ah.append(cells_ah @ shares - cells_ah.sum() * imbalance / 100)
        levels_v.append(levels)
    limiting = int(np.argmin([drawn[-1] for drawn in drawn_ah]))
    usable_ah = max(float(drawn_ah[limiting][-1]), 0.0)
    steps_ah = (np.arange(200) + 0.5) / 200 * usable_ah
    mean_v = sum(np.interp(steps_ah, drawn, levels).mean() for drawn, levels in zip(drawn_ah, levels_v, strict=True))
    r0_ohm = in_series_and_parallel(elements_ohm[0, -1] * pack.resistance_ratio + pack.connection_ohm)
    return PackPrediction(usable_ah, float(usable_ah * mean_v), limiting + 1, float(r0_ohm))
