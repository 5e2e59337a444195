from dataclasses import replace

import numpy as np
import pytest

from benchmarks.made_cells import MadeCell, as_logged, discharge, spec_of
from estimation.analysis import analyse
from estimation.cc_discharges import find_discharges, full_discharges
from estimation.errors import InputError
from estimation.series import Series

CELL, SPEC = MadeCell(), spec_of()
TRUE_AH = CELL.full_capacity_ah()


def spliced(log, row, seconds, current_a, voltage_v):
    """With 60 further samples before `row`."""
    added_s = log.time_s[row - 1] + np.linspace(0.1, seconds, 60)
    return Series(
        np.concatenate([log.time_s[:row], added_s, log.time_s[row:] + seconds]),
        np.insert(log.current_a, row, np.broadcast_to(current_a, 60)),
        np.insert(log.voltage_v, row, np.broadcast_to(voltage_v, 60)),
    )


def paused(log, row):
    return spliced(log, row, 600, 0.0, log.voltage_v[row] + 0.02)


def test_a_paused_discharge_counts_once_and_whole():
    result = analyse([paused(paused(discharge([CELL]), 900), 4 + 30)], SPEC)
    assert result["capacity_ah"] == pytest.approx(TRUE_AH, rel=0.002)
    assert not result["set_aside"]
    assert any("paused" in warning for warning in result["warnings"])


def test_a_discharge_with_many_rests_is_a_pulse_test():
    log = discharge([CELL])
    for row in range(1400, 0, -200):
        log = paused(log, row)
    with pytest.raises(InputError, match="interrupted 7 times"):
        analyse([log], SPEC)


def test_a_constant_voltage_tail_is_left_out_though_it_has_more_samples():
    log = discharge([CELL], 1, period_s=100)
    end = np.flatnonzero(log.current_a)[-1] + 1
    result = analyse([spliced(log, end, 900, -np.geomspace(8, 0.3, 60), 3.0)], SPEC)
    assert result["capacity_ah"] == pytest.approx(CELL.full_capacity_ah(1), rel=0.002)
    assert any("not counted" in warning for warning in result["warnings"])


@pytest.mark.parametrize("noise_a", [0.05, 0.2])
def test_a_noisy_current_with_dropped_readings_is_still_constant(noise_a):
    log = as_logged(discharge([CELL]), np.random.default_rng(0), noise_a=noise_a)
    log.current_a[[300, 800]] = 0
    assert [one.capacity_ah for one in full_discharges([log], SPEC)] == pytest.approx([TRUE_AH], rel=0.01)


@pytest.mark.parametrize("period", [2, 7, 100])
def test_a_load_that_swings_is_not_constant(period):
    log = discharge([CELL])
    swing = 1 + 0.3 * np.cos(2 * np.pi * np.arange(len(log)) / period)
    assert not full_discharges([replace(log, current_a=log.current_a * swing)], SPEC)


def test_a_gap_holds_charge_only_if_the_voltage_fell_across_it():
    log = discharge([CELL])
    lost = log.take(np.r_[:600, 700 : len(log)])
    suspended = replace(log, time_s=log.time_s + 3600 * (np.arange(len(log)) > 600))
    for gapped in (lost, suspended):
        result = analyse([gapped], SPEC)
        assert result["capacity_ah"] == pytest.approx(TRUE_AH, rel=0.002)
        assert any("gap" in warning for warning in result["warnings"])


def test_discharges_are_not_joined_across_a_charge_that_the_log_leaves_out():
    first, second = discharge([CELL], cut_off_v=3.9), discharge([CELL])
    second = replace(second, time_s=second.time_s + first.time_s[-1] + 7200)
    log = Series(
        **{name: np.concatenate([values, second.channels()[name]]) for name, values in first.channels().items()}
    )
    partial, whole = find_discharges(log, SPEC)
    assert "above the cut-off" in partial.set_aside_because
    assert whole.capacity_ah == pytest.approx(TRUE_AH, rel=0.002)


def test_of_repeats_the_last_that_began_full_near_25_c_counts():
    logs = [discharge([cell]) for cell in (MadeCell(9.1), CELL, MadeCell(start_soc=0.94))]
    logs.append(discharge([MadeCell(9.3)], temperature_c=45))
    assert analyse(logs, SPEC)["capacity_ah"] == pytest.approx(TRUE_AH, rel=0.001)
