"""Capacity tests on PyBaMM's DFN with self-heating, ageing and, where the parameters have it, silicon's hysteresis."""

import hashlib
from dataclasses import dataclass

import numpy as np

from benchmarks.dfn_cell import CACHE
from estimation.series import Series
from estimation.spec import CellSpec

_SILICON = {
    "particle phases": ("2", "1"),
    "open-circuit potential": (("single", "current sigmoid"), "single"),
}
_HEAT_TRANSFER_W_PER_M2_K = 20.0


@dataclass(frozen=True)
class TestedCell:
    parameter_set: str
    spec: CellSpec
    # Ohms times rated ampere-hours, added in series. An aged cell has some.
    added_ohm_ah: float = 0.0
    self_heating: bool = True

    def discharge(self, c_rate, temperature_c=25, untapered_c_rate=None):
        """A rest, a discharge and a rest. With `untapered_c_rate`, after a charge with no constant-voltage phase."""
        recipe = repr((self, c_rate, temperature_c, untapered_c_rate))
        path = CACHE / f"{hashlib.sha256(recipe.encode()).hexdigest()[:24]}.npy"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            np.save(path, self._solve(c_rate, temperature_c, untapered_c_rate))
        return Series(*np.load(path), name=f"{c_rate:g}C at {temperature_c} °C")

    def _solve(self, c_rate, temperature_c, untapered_c_rate):
        import pybamm

        spec, values = self.spec, pybamm.ParameterValues(self.parameter_set)
        options = {"thermal": "lumped" if self.self_heating else "isothermal", "contact resistance": "true"}
        changes = {
            "Contact resistance [Ohm]": self.added_ohm_ah / spec.rated_ah,
            "Total heat transfer coefficient [W.m-2.K-1]": _HEAT_TRANSFER_W_PER_M2_K,
            **dict.fromkeys(("Ambient temperature [K]", "Initial temperature [K]"), temperature_c + 273.15),
        }
        if self.parameter_set.endswith("composite"):
            options |= _SILICON
            changes |= {"Negative electrode density [kg.m-3]": 1657.0}
        values.update(changes)
        fill = [f"Charge at {0.3 * spec.rated_ah} A until {spec.v_max} V"]
        fill.append(f"Hold at {spec.v_max} V until {0.05 * spec.rated_ah} A")
        if untapered_c_rate:
            fill = [f"Charge at {untapered_c_rate * spec.rated_ah} A until {spec.v_max} V"]
        prepare = (f"Discharge at {0.3 * spec.rated_ah} A for 90 minutes", *fill, "Rest for 1 hour")
        load = pybamm.step.current(
            c_rate * spec.rated_ah, duration=7200 / c_rate, termination=f"{spec.v_min} V", period=5 / c_rate
        )
        rests = (pybamm.step.rest(duration=seconds, period=10) for seconds in (60, 900))
        simulation = pybamm.Simulation(
            pybamm.lithium_ion.DFN(options),
            parameter_values=values,
            experiment=pybamm.Experiment([prepare, (next(rests), load, next(rests))]),
            var_pts=dict.fromkeys(("x_n", "x_s", "x_p"), 8) | dict.fromkeys(("r_n", "r_p", "r_n_prim", "r_n_sec"), 16),
        )
        test = simulation.solve(calc_esoh=False).cycles[-1]
        time_s, current_a, voltage_v, cell_c = (
            test[name].entries
            for name in ("Time [s]", "Current [A]", "Voltage [V]", "Volume-averaged cell temperature [C]")
        )
        return np.array([time_s - time_s[0], -current_a, voltage_v, cell_c])
