from dataclasses import replace

import numpy as np
import pytest

from benchmarks.made_cells import MadeCell, as_logged, discharge, spec_of
from estimation.analysis import analyse
from estimation.spec import CellSpec
from grading.readers import read_log_file

SOUND = MadeCell(lag_s=100)


def logged(cells, c_rate=0.2):
    return as_logged(discharge(cells, c_rate), np.random.default_rng(0))


def diagnose(cells, c_rate=0.2):
    return analyse([logged(cells, c_rate)], spec_of(cells[0].chemistry, len(cells)))


def column(result, key):
    return [cell[key] for cell in result["cells"]]


@pytest.mark.parametrize("c_rate", [0.2, 1])
def test_a_weak_cell_is_told_from_one_that_is_out_of_balance(c_rate):
    cells = [SOUND, replace(SOUND, capacity_ah=8.2), SOUND, replace(SOUND, start_soc=0.85), SOUND]
    result, true_ah = diagnose(cells, c_rate), [cell.full_capacity_ah(c_rate) for cell in cells]
    assert column(result, "finding") == ["normal", "weak", "normal", "out of balance", "normal"]
    assert column(result, "capacity_ah") == pytest.approx(true_ah, rel=0.015)
    assert column(result, "offset_ah") == pytest.approx([0, 0, 0, 1.35, 0], abs=0.1)
    assert result["limiting_cell"] == 4
    assert result["rebalancing_recovers_ah"] == pytest.approx(true_ah[1] - result["capacity_ah"], abs=0.1)
    assert result["replacing_recovers_ah"] == pytest.approx(0.8, abs=0.1)
    assert abs(result["cell_spread_points"] - 8) < result["cell_spread_uncertainty_points"]


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
@pytest.mark.parametrize("c_rate", [0.2, 1])
def test_equal_cells_are_all_normal(chemistry, c_rate):
    result = diagnose([replace(SOUND, chemistry=chemistry)] * 6, c_rate)
    assert result["cell_advice"] == ["No cell is weak or out of balance."]
    assert result["cell_spread_points"] + result["cell_spread_uncertainty_points"] < 2


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_resistive_cell_is_weak_though_its_capacity_is_whole(chemistry):
    sound = replace(SOUND, chemistry=chemistry)
    result = diagnose([sound, sound, replace(sound, r0_ohm=0.012)], 0.5)
    assert column(result, "finding") == ["normal", "normal", "weak"]
    assert np.diff(column(result, "resistance_ohm")) == pytest.approx([0, 0.007], abs=0.0005)


def test_one_small_cell_of_two_is_weak():
    assert column(diagnose([replace(SOUND, capacity_ah=7), SOUND]), "finding") == ["weak", "normal"]


def test_taps_that_miss_the_limiting_cell_tell_no_capacity():
    log = logged([SOUND, SOUND, replace(SOUND, capacity_ah=8.8)])
    result = analyse([replace(log, cell_voltages_v=log.cell_voltages_v[:, :2])], replace(spec_of(series=3), v_min=3.14))
    assert column(result, "finding") == ["cannot tell"] * 2
    assert result["cell_spread_points"] is result["rebalancing_recovers_ah"] is None


@pytest.mark.parametrize(("reading", "held"), [(np.nan, False), (3.7, False), (0.0, True)])
def test_a_silent_stuck_or_dead_tap_is_not_believed(reading, held):
    log = logged([SOUND] * 4)
    log.cell_voltages_v[:, 1] = reading
    log.cell_voltages_v[::7, 2] = np.nan
    result = analyse([log], spec_of(series=4))
    assert column(result, "finding") == ["normal", "cannot tell", "normal", "normal"]
    assert result["limiting_cell"] != 2
    assert result["cell_spread_points"] is None
    assert bool(result["holds"]) == held


def test_a_lead_that_comes_off_does_not_make_a_partial_discharge_look_full():
    whole, partial = logged([SOUND] * 4), discharge([SOUND] * 4, cut_off_v=3.6)
    partial.cell_voltages_v[500:, 0] = 0
    assert len(analyse([whole, partial], spec_of(series=4))["set_aside"]) == 1


def test_the_leaf_modules_are_out_of_balance_and_not_weak(shared_data):
    logs = [read_log_file(path).series for path in shared_data.glob("leaf/module*")]
    result = analyse(logs, CellSpec.create(65, "lmo", 6))
    assert (round(result["capacity_ah"], 2), round(result["soh_percent"], 1)) == (54.90, 84.5)
    assert (len(result["discharges"]), result["limiting_cell"]) == (4, 1)
    assert column(result, "finding") == ["out of balance", "normal", "normal", "out of balance", "normal", "normal"]
    assert 2.5 < result["rebalancing_recovers_ah"] < 4.5
