"""How often a battery just under a limit gets the better grade: `python -m benchmarks.false_acceptance`."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.made_cells import RATED_AH, MadeCell, as_logged, discharge, spec_of
from cellgrade.commands.output import print_table
from estimation.analysis import analyse
from grading.decision.facts import Facts
from grading.decision.rules import Rules
from grading.decision.verdict import decide

TARGET_PERCENT = 2.5
TRIALS = 1000
JUST_UNDER_PERCENT = Rules().min_soh_percent.A - 0.01


@dataclass(frozen=True)
class Conditions:
    """Ranges that each test draws from, evenly."""

    accuracy_percent: tuple[float, float] = (0.1, 1.0)
    temperature_c: tuple[float, float] = (18, 32)
    c_rate: tuple[float, float] = (0.15, 0.5)
    period_s: tuple[float, float] = (5, 60)
    start_soc: tuple[float, float] = (0.995, 1.0)
    cut_off_v: tuple[float, float] = (2.98, 3.02)
    unlogged_temperature: float = 0.0


_AT_REFERENCE = Conditions((1, 1), (25, 25), (0.2, 0.2), (10, 10), (1, 1), (3, 3))
CASES = {
    "Everything at random": Conditions(),
    "Gain error alone": _AT_REFERENCE,
    "Warm, 30 to 40 °C": replace(_AT_REFERENCE, accuracy_percent=(0.1, 1), temperature_c=(30, 40)),
    "20 to 30 °C, not logged": Conditions(temperature_c=(20, 30), c_rate=(0.2, 0.2), unlogged_temperature=1.0),
    "Up to 0.3 V below the cut-off": replace(_AT_REFERENCE, accuracy_percent=(0.1, 1), cut_off_v=(2.7, 3.0)),
}


def _analysis(rng, conditions, soh_percent):
    def draw(name):
        return rng.uniform(*getattr(conditions, name))

    cell = MadeCell(lag_s=rng.uniform(0, 400), r0_ohm=rng.uniform(0.003, 0.01))
    for _ in range(2):
        cell = replace(cell, capacity_ah=cell.capacity_ah * soh_percent / 100 * RATED_AH / cell.full_capacity_ah())
    temperature_c, accuracy_percent = draw("temperature_c"), draw("accuracy_percent")
    warmth = 1 + rng.uniform(0.03, 0.2) / 100 * (temperature_c - 25)
    cell = replace(cell, capacity_ah=cell.capacity_ah * warmth, start_soc=draw("start_soc"))
    logged_c = None if rng.random() < conditions.unlogged_temperature else temperature_c + rng.normal(0, 0.5)
    log = discharge([cell], draw("c_rate"), draw("period_s"), logged_c, draw("cut_off_v"))
    # One cycler in twenty is outside its stated accuracy.
    gain = 1 + rng.normal(0, accuracy_percent / 196)
    log = as_logged(log, rng, gain=gain, noise_a=rng.uniform(0, 0.02), noise_v=rng.uniform(0, 0.002))
    return analyse([log], spec_of(), current_accuracy_percent=accuracy_percent)


def accepted_percent(conditions, trials, soh_percent=JUST_UNDER_PERCENT, seed=0):
    """The share graded A under the guarded rule, and under simple acceptance."""
    rng, rules = np.random.default_rng(seed), (Rules(), Rules(decision_rule="simple"))
    every_facts = (Facts(spec=spec_of(), analysis=_analysis(rng, conditions, soh_percent)) for _ in range(trials))
    return 100 * np.mean([[decide(facts, rule)["grade"] == "A" for rule in rules] for facts in every_facts], axis=0)


def main():
    table = [(f"Graded A, of {TRIALS} tests", "Guarded", "Target", "Simple acceptance")]
    for name, conditions in CASES.items():
        guarded, simple = accepted_percent(conditions, TRIALS)
        table.append(
            (f"SOH {JUST_UNDER_PERCENT} %: {name}", f"{guarded:.1f} %", f"{TARGET_PERCENT} %", f"{simple:.1f} %")
        )
    guarded, simple = accepted_percent(Conditions(), TRIALS, soh_percent=83)
    print_table([*table, ("SOH 83 %: Everything at random", f"{guarded:.1f} %", "-", f"{simple:.1f} %")])


if __name__ == "__main__":
    main()
