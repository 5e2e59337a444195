"""PyBaMM's DFN as a source of logs whose true SOC is known."""

import hashlib
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np

from estimation.series import Series

CACHE = Path(tempfile.gettempdir()) / "cellgrade-dfn-logs"
SAMPLE_S = 2.0


class DfnCell:
    def __init__(self, parameter_set, area_m2):
        import pybamm

        self.pybamm, self.identity = pybamm, (pybamm.__version__, parameter_set, area_m2)
        self.values = pybamm.ParameterValues(parameter_set)
        self.values.update({"Electrode height [m]": 1.0, "Electrode width [m]": area_m2})
        # As in the paper, one OCV curve holds at every temperature.
        self.values.update({f"{side} electrode OCP entropic change [V.K-1]": 0 for side in ("Negative", "Positive")})
        self.limits = pybamm.lithium_ion.get_min_max_stoichiometries(self.values)
        negative_ah = self.values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
        self.capacity_ah = float(negative_ah * (self.limits[1] - self.limits[0]))

    def _stoichiometries(self, soc_percent):
        x_empty, x_full, y_full, y_empty = self.limits
        share = soc_percent / 100
        return x_empty + share * (x_full - x_empty), y_empty + share * (y_full - y_empty)

    def ocv_v(self, soc_percent):
        negative, positive = (
            self.values[f"{side} electrode OCP [V]"](self.pybamm.Vector(stoichiometry)).evaluate().ravel()
            for side, stoichiometry in zip(("Negative", "Positive"), self._stoichiometries(soc_percent), strict=True)
        )
        return positive - negative

    @cached_property
    def _simulation(self):
        values = self.values.copy()
        inputs = ["Current function [A]", "Ambient temperature [K]"]
        inputs += [f"Initial concentration in {side} electrode [mol.m-3]" for side in ("negative", "positive")]
        values.update(dict.fromkeys(inputs, "[input]"))
        values.update({"Lower voltage cut-off [V]": 2.0, "Upper voltage cut-off [V]": 5.0})
        return self.pybamm.Simulation(
            self.pybamm.lithium_ion.DFN(),
            parameter_values=values,
            var_pts={"x_n": 8, "x_s": 5, "x_p": 8, "r_n": 16, "r_p": 16},
            solver=self.pybamm.IDAKLUSolver(rtol=1e-5, output_variables=["Voltage [V]"]),
        )

    def log(self, soc_percent, steps):
        """From rest through `steps` of (seconds, amperes, °C), or up to a cut-off. Kept on disk between runs."""
        recipe = repr((self.identity, float(soc_percent), np.asarray(steps).tolist()))
        path = CACHE / f"{hashlib.sha256(recipe.encode()).hexdigest()[:24]}.npy"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            np.save(path, self._solve(soc_percent, steps))
        time_s, current_a, voltage_v, temperature_c = np.load(path)
        return Series(time_s, current_a, voltage_v, temperature_c, name=path.stem)

    def _solve(self, soc_percent, steps):
        start = {
            f"Initial concentration in {side} electrode [mol.m-3]": stoichiometry
            * self.values[f"Maximum concentration in {side} electrode [mol.m-3]"]
            for side, stoichiometry in zip(("negative", "positive"), self._stoichiometries(soc_percent), strict=True)
        }
        self._simulation.build()
        solution, parts = None, []
        for seconds, current_a, temperature_c in [(10.0, 0.0, steps[0][2]), *steps]:
            solution = self._simulation.solver.step(
                solution,
                self._simulation.built_model,
                seconds,
                t_interp=np.linspace(0, seconds, int(np.ceil(seconds / SAMPLE_S)) + 1),
                inputs={"Current function [A]": -current_a, "Ambient temperature [K]": temperature_c + 273.15, **start},
                save=False,
            )
            parts.append(np.broadcast_arrays(solution.t, current_a, solution["Voltage [V]"].entries, temperature_c))
            if solution.termination != "final time":
                break
        return np.concatenate(parts, axis=1)
