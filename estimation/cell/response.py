"""The voltage that a vector of unknowns predicts for a record, and its derivatives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimation.cell.diffusion import Diffusion
from estimation.cell.layout import Element, Layout
from estimation.cell.records import Record
from estimation.cell.saturation import Trajectory, trajectory
from estimation.cell.step import settled_fraction, solve_recurrence
from estimation.cell.tables import SATURATION_LIMITS_V
from estimation.cell.unknowns import Surface
from estimation.series import FloatArray

_ROWS_AT_ONCE = 4000
_DIFFERENCE_STEP = 0.02
_LOG_SATURATION_V = np.log(SATURATION_LIMITS_V)


def _set_derivatives(jacobian: FloatArray, surface: Surface | None, slope: FloatArray, *points: FloatArray) -> None:
    """Fill the columns of a surface's unknowns, from `slope`: the voltage's derivative by the surface's value."""
    if surface and len(jacobian):
        columns, weights = surface.basis(*points)
        jacobian[:, columns] = weights * slope[:, None]


@dataclass(frozen=True, eq=False)
class Response:
    layout: Layout
    unknowns: FloatArray

    def resistance(
        self, element: Element, soc: FloatArray, temperature_c: FloatArray, current_a: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The resistance at this current, and the slope of its logarithm against the current's."""
        resistance_ohm = np.exp(element.resistance.at(self.unknowns, temperature_c, soc))
        if element.charging:
            resistance_ohm *= np.exp(element.charging.at(self.unknowns, soc) * (current_a > 0))
        if element.butler_volmer is None:
            return resistance_ohm, np.zeros_like(resistance_ohm)
        per_v = np.exp(self.unknowns[element.butler_volmer.columns])
        drive = np.maximum(np.abs(current_a) * resistance_ohm * per_v, 1e-6)
        share = np.arcsinh(drive) / drive
        return resistance_ohm * share, 1 / (np.hypot(1, drive) * share) - 1

    def saturation_v(self, element: Element) -> float | None:
        if element.saturation is None:
            return None
        return float(np.exp(self.unknowns[element.saturation.columns].clip(*_LOG_SATURATION_V).item()))

    def branches_v(self, soc: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The discharge branch, and half the gap from it to the charge branch."""
        layout, first_ocv = self.layout, self.layout.guess.ocv
        discharge_v = first_ocv.at(soc, branch=-1) + layout.discharge_branch.at(self.unknowns, soc)
        half_gap_v = np.interp(soc, first_ocv.soc_percent, first_ocv.half_gap_v)
        return discharge_v, half_gap_v * np.exp(layout.half_gap.at(self.unknowns, soc) if layout.half_gap else 0)

    def diffusion(self) -> Diffusion | None:
        if self.layout.diffusion is None:
            return None
        log_time, activation_kk, log_share = self.unknowns[self.layout.diffusion.columns].clip(-15, 15).tolist()
        return Diffusion(float(np.exp(log_time)), 1000 * activation_kk, min(float(np.exp(log_share)), 10.0))

    def surface_percent(self, record: Record) -> FloatArray:
        if (diffusion := self.diffusion()) is None:
            return record.soc_percent
        c_rate = record.current_a / self.layout.guess.capacity_ah
        return record.soc_percent + diffusion.lag_percent(record.span_s, c_rate, record.temperature_c)

    def voltage_v(self, record: Record) -> FloatArray:
        return np.concatenate([voltage_v for _, voltage_v, _ in self._blocks(record, derivatives=False)])

    def jacobians(self, record: Record) -> Iterator[tuple[slice, FloatArray]]:
        """Rows and their Jacobian, a block at a time so that memory stays bounded."""
        # Diffusion moves the point at which every table is read, so its derivatives are finite differences.
        columns = np.arange(len(self.unknowns))[self.layout.diffusion.columns if self.layout.diffusion else slice(0)]
        steps = _DIFFERENCE_STEP * (np.arange(len(self.unknowns)) == columns[:, None])
        perturbed_v = [Response(self.layout, self.unknowns + step).voltage_v(record) for step in steps]
        for rows, voltage_v, jacobian in self._blocks(record, derivatives=True):
            for column, other_v in zip(columns, perturbed_v, strict=True):
                jacobian[:, column] = (other_v[rows] - voltage_v) / _DIFFERENCE_STEP
            yield rows, jacobian

    def _trajectory(
        self, element: Element, start_v: float, settled_v: FloatArray, dt_over_tau: FloatArray
    ) -> Trajectory:
        if saturation_v := self.saturation_v(element):
            return trajectory(start_v, settled_v, dt_over_tau, saturation_v)
        decay = 1 - settled_fraction(dt_over_tau)
        drive_v = settled_v * (1 - decay)
        pair_v = solve_recurrence(decay, np.r_[drive_v[0] + decay[0] * start_v, drive_v[1:]])
        unsettled_v = np.r_[start_v, pair_v[:-1]] - settled_v
        return Trajectory(pair_v, decay, drive_v, unsettled_v * decay * dt_over_tau, np.zeros_like(pair_v))

    def _blocks(self, record: Record, *, derivatives: bool) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """Rows, their voltages and their Jacobian, which has no rows without `derivatives`."""
        layout, x, surface_percent = self.layout, self.unknowns, self.surface_percent(record)
        states_v, state_derivatives = np.zeros(len(layout.elements)), np.zeros(len(x))
        for start in range(0, len(record.span_s), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            soc, temperature_c, current_a = surface_percent[rows], record.temperature_c[rows], record.current_a[rows]
            jacobian = np.zeros((len(soc) if derivatives else 0, len(x)), order="F")
            discharge_v, half_gap_v = self.branches_v(soc)
            hysteresis_v = half_gap_v * (1 + record.branch[rows])
            voltage_v = discharge_v + hysteresis_v + (layout.shift.at(x, temperature_c, soc) if layout.shift else 0)
            _set_derivatives(jacobian, layout.discharge_branch, np.ones_like(soc), soc)
            _set_derivatives(jacobian, layout.half_gap, hysteresis_v, soc)
            _set_derivatives(jacobian, layout.shift, np.ones_like(soc), temperature_c, soc)
            for index, element in enumerate(layout.elements):
                resistance_ohm, current_exponent = self.resistance(element, soc, temperature_c, current_a)
                drive_v = current_a * resistance_ohm
                if element.tau:
                    dt_over_tau = record.span_s[rows] / np.exp(element.tau.at(x, temperature_c, soc))
                    pair = self._trajectory(element, states_v[index], drive_v, dt_over_tau)
                    drive_v, states_v[index] = pair.by_resistance_v, pair.voltage_v[-1]
                _set_derivatives(jacobian, element.resistance, drive_v * (1 + current_exponent), temperature_c, soc)
                _set_derivatives(jacobian, element.charging, drive_v * (1 + current_exponent) * (current_a > 0), soc)
                _set_derivatives(jacobian, element.butler_volmer, drive_v * current_exponent, soc)
                voltage_v += pair.voltage_v if element.tau else drive_v
                if element.tau and derivatives:
                    # Sensitivity equations: the derivatives of a pair's voltage obey the same recursion as the voltage.
                    _set_derivatives(jacobian, element.saturation, pair.by_saturation_v, soc)
                    _set_derivatives(jacobian, element.tau, pair.by_tau_v, temperature_c, soc)
                    own = slice(element.resistance.columns.start, element.tau.columns.stop)
                    jacobian[0, own] += pair.decay[0] * state_derivatives[own]
                    jacobian[:, own] = solve_recurrence(pair.decay, jacobian[:, own])
                    state_derivatives[own] = jacobian[-1, own]
            yield rows, voltage_v, jacobian
