from dataclasses import replace

import pytest

from benchmarks.false_acceptance import CASES, TARGET_PERCENT, UNDERSTATING, accepted_percent, condemned_percent
from benchmarks.made_cells import MadeCell, discharge, spec_of
from estimation.analysis import analyse
from estimation.budgets import Budget, resistance_budget
from estimation.errors import InputError

CELL = MadeCell(lag_s=200)


def terms(*logs, **options):
    return {row["source"]: row["percent"] for row in analyse(logs, spec_of(), **options)["uncertainty_budget"]}


def test_flattering_terms_add_in_full():
    assert Budget({"a": 3, "b": 4}, {"c": 1}).of(200) == pytest.approx(12)


@pytest.mark.parametrize(
    ("log", "source"),
    [
        (discharge([CELL], period_s=300), "sampling"),
        (discharge([CELL], temperature_c=15), "cooler than 25 °C"),
        (discharge([CELL], temperature_c=None), "temperature"),
        (discharge([CELL], temperature_c=35), "warmer than 25 °C"),
        (discharge([CELL], 1), "rate"),
        (discharge([CELL], 0.13), "slower than 0.2C"),
        (discharge([replace(CELL, start_soc=0.94)]), "charge missing at the start"),
        (discharge([replace(CELL, start_soc=1.03)]), "start above the charge voltage"),
        (discharge([CELL], cut_off_v=3.055), "charge left above the cut-off"),
        (discharge([CELL], period_s=600, cut_off_v=2.7), "end below the cut-off"),
    ],
)
def test_each_departure_from_the_reference_test_shows_in_its_own_term(log, source):
    assert terms(log)[source] > terms(discharge([CELL])).get(source, 0) + 0.25


def test_a_second_rate_replaces_the_allowance_with_the_batterys_own_loss():
    slow = replace(CELL, lag_s=900)
    lost_percent = 100 * (slow.full_capacity_ah(0.2) / slow.full_capacity_ah(0.5) - 1)
    assert lost_percent < terms(discharge([slow], 0.5), discharge([slow], 1))["rate"] < 2 * lost_percent


@pytest.mark.parametrize("case", ["Everything at random", "Warm, 30 to 40 °C", "Up to 0.3 V below the cut-off"])
def test_a_battery_just_under_a_limit_is_seldom_accepted(case):
    guarded, simple = accepted_percent(CASES[case], 120)
    assert guarded <= TARGET_PERCENT < simple


def test_a_battery_just_above_the_recycle_limit_is_seldom_condemned_by_an_imperfect_test():
    condemned, by_measured_soh, _, within_bounds = condemned_percent(UNDERSTATING["All three"], 60)
    assert condemned <= TARGET_PERCENT < 50 < by_measured_soh
    assert within_bounds >= 95


def test_a_battery_well_above_a_limit_is_accepted():
    assert accepted_percent(CASES["Gain error alone"], 20, soh_percent=83)[0] == 100


def test_a_resistance_is_less_sure_away_from_its_reference():
    at_reference = {"accuracy_percent": 0.5, "temperature_c": 25, "soc_percent": 50, "contact_ohm": 1e-6}
    least = resistance_budget("acir_ohm", 0.001, **at_reference).percent
    assert least < 1
    departures = [{"temperature_c": 15}, {"temperature_c": 35}, {"soc_percent": 5}, {"contact_ohm": 5e-5}]
    departures += [{"repeats_ohm": (0.0009, 0.001, 0.0011)}, *({name: None} for name in at_reference)]
    for departure in departures:
        assert resistance_budget("acir_ohm", 0.001, **at_reference | departure).percent > least + 0.3, departure
    with pytest.raises(InputError, match="above 0"):
        resistance_budget("acir_ohm", 0)
