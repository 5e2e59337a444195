from dataclasses import replace

import numpy as np
import pytest

from benchmarks.made_cells import MadeCell, discharge, spec_of
from estimation.analysis import analyse_tests
from estimation.budgets import CurrentAccuracy
from estimation.errors import InputError
from estimation.series import Series
from estimation.spec import CellSpec
from estimation.wording import CapacityHold, CapacityWarning, SetAsideBecause, UnderstatedBecause
from grading.readers import read_log_file

CELL, SPEC = MadeCell(lag_s=200), spec_of()
AGED = MadeCell(6.6, r0_ohm=0.015, r1_ohm=0.015, lag_s=400)


def soh_of(cell):
    return 10 * cell.full_capacity_ah()


def codes(messages):
    return [message.code for message in messages]


def bounds(*logs):
    found = analyse_tests(logs, SPEC)
    return found.soh_low_percent, found.soh_high_percent or np.inf


def one_export(*logs):
    starts_s = np.cumsum([0, *(log.time_s[-1] + 7200 for log in logs)])
    shifted = [replace(log, time_s=log.time_s + start_s) for log, start_s in zip(logs, starts_s, strict=False)]
    return Series(**{name: np.concatenate([log.channels()[name] for log in shifted]) for name in logs[0].channels()})


def under_load(log):
    return log.take(np.flatnonzero(log.current_a))


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (discharge([AGED], 1), UnderstatedBecause.FAST),
        (under_load(discharge([AGED], 0.7)), UnderstatedBecause.FAST),
        (discharge([AGED], 2), UnderstatedBecause.FAST),
        (discharge([replace(AGED, lag_s=1500, r1_ohm=0.04)], temperature_c=16), UnderstatedBecause.COLD),
        (discharge([replace(AGED, start_soc=0.93)]), UnderstatedBecause.UNDERCHARGED),
        (discharge([replace(AGED, start_soc=0.84)]), UnderstatedBecause.UNDERCHARGED),
    ],
)
def test_an_imperfect_test_keeps_the_truth_inside_its_bounds_and_says_why(log, cause):
    found = analyse_tests([log], SPEC)
    assert found.soh_percent + found.soh_uncertainty_percent < soh_of(AGED) < (found.soh_high_percent or np.inf)
    assert found.soh_low_percent > 0.99 * 100 * np.ptp(under_load(log).charge_ah()) / SPEC.rated_ah
    assert cause.code in codes(found.understated_because)
    assert "2 A (0.2C)" in found.retest


def test_the_reference_test_has_tight_bounds_and_asks_for_no_other():
    found = analyse_tests([discharge([AGED])], SPEC)
    assert soh_of(AGED) - 0.5 < found.soh_low_percent < soh_of(AGED) < found.soh_high_percent < soh_of(AGED) + 0.6
    assert (found.understated_because, found.retest) == ((), None)


def test_self_heating_neither_hides_a_cold_start_nor_counts_as_a_warm_test():
    log = discharge([CELL], 1)
    cold, warmed = (replace(log, temperature_c=np.linspace(*ends, len(log))) for ends in ((5, 45), (25, 40)))
    assert bounds(cold)[1] == np.inf
    assert bounds(warmed)[0] == pytest.approx(bounds(log)[0], abs=0.1)
    assert bounds(discharge([CELL], 1, temperature_c=40))[0] < bounds(log)[0] - 2


@pytest.mark.parametrize(
    "first", [discharge([AGED]), discharge([AGED], 0.1), discharge([AGED], 0.5)], ids=lambda log: log.name
)
@pytest.mark.parametrize(
    "further",
    [
        discharge([AGED], 2),
        discharge([replace(AGED, lag_s=3000, r1_ohm=0.08)], temperature_c=2),
        discharge([replace(AGED, start_soc=0.9)], 0.5),
    ],
    ids=["fast", "cold", "undercharged"],
)
def test_a_faster_colder_or_emptier_discharge_never_widens_the_bounds(first, further):
    low, high = bounds(first)
    for logs in ([first, further], [further, first]):
        found = analyse_tests(logs, SPEC)
        assert low <= found.soh_low_percent < soh_of(AGED) < found.soh_high_percent <= high
        assert not found.holds


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("c_rate", [0.2, 0.5])
def test_files_that_contradict_hold_the_grade_and_span_both(order, c_rate):
    found = analyse_tests([discharge([CELL]), discharge([MadeCell(6.5)], c_rate)][::order], SPEC)
    assert codes(found.holds) == [CapacityHold.CONTRADICTED.code]
    assert found.soh_low_percent < 65 < 88 < found.soh_high_percent


@pytest.mark.parametrize(
    "later",
    [
        [discharge([MadeCell(ah)]) for ah in (8, 4.5)],
        [discharge([MadeCell(ah)], 1) for ah in (9, 8, 4.5)],
        [discharge([MadeCell(4.5)], 1)],
        [discharge([MadeCell(4.7, start_soc=0.95)])],
        [discharge([MadeCell(4.5)], temperature_c=38)],
        [under_load(discharge([MadeCell(ah)], 2)) for ah in (9, 4.5)],
    ],
    ids=["same rate", "cycled faster", "one faster", "resting lower", "warm", "fast with no rests"],
)
def test_an_export_that_fades_is_judged_by_its_end(later):
    found = analyse_tests([one_export(discharge([MadeCell(9.0)]), *later)], SPEC)
    assert found.capacity_ah == pytest.approx(4.4, abs=0.15)
    assert found.soh_low_percent < 45
    assert found.holds or CapacityWarning.FADED.code in codes(found.warnings)


@pytest.mark.parametrize("spec", [SPEC, CellSpec.create(10, "lmo")])
@pytest.mark.parametrize("stop_v", [3.3, 3.2, 3.05])
def test_an_export_that_stops_mid_discharge_never_beats_the_complete_one(spec, stop_v):
    cut_short = discharge([CELL], cut_off_v=stop_v)
    log = one_export(discharge([CELL]), cut_short.take(slice(np.flatnonzero(cut_short.current_a)[-1] + 1)))
    found = analyse_tests([log], spec)
    assert found.capacity_ah == pytest.approx(CELL.full_capacity_ah(), rel=1e-4)
    assert len(found.set_aside) == 1


def test_capacity_is_counted_to_the_stated_cut_off():
    found = analyse_tests([discharge([CELL], cut_off_v=2.5)], CellSpec.create(10, "nmc", v_min=3.4))
    assert found.capacity_ah == pytest.approx(CELL.runtime_s(2, 3.4) / 1800, rel=0.001)
    assert CapacityWarning.PAST_CUT_OFF.code in codes(found.warnings)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (
            one_export(discharge([CELL], cut_off_v=3.5), discharge([replace(CELL, start_soc=0.1)], 0.5)),
            "stopped at 3.50",
        ),
        (discharge([replace(CELL, start_soc=0.5)]), "started at 3.69"),
        (under_load(discharge([replace(CELL, start_soc=0.5)])), "begins under load"),
        (discharge([MadeCell(r0_ohm=0.05, r1_ohm=0.015)], 2, period_s=1), "to the cut-off in"),
        (one_export(*[discharge([MadeCell(r0_ohm=0.05, r1_ohm=0.015)], 2, period_s=1)] * 9), "no load lasts"),
        (discharge([CELL], period_s=2000), "only 9 samples"),
        (discharge([CELL]).take(slice(5)), SetAsideBecause.NO_LOAD()),
    ],
)
def test_a_refusal_names_the_true_cause(log, cause):
    with pytest.raises(InputError, match=cause):
        analyse_tests([log], SPEC)


def test_a_discharge_split_over_two_files_is_refused_as_that():
    log = discharge([CELL])
    with pytest.raises(InputError, match="export it as one file"):
        analyse_tests([log.take(slice(600)), log.take(slice(600, None))], SPEC)


def test_a_real_pulse_test_is_refused_as_that(shared_data):
    log = read_log_file(shared_data / "leaf/cell-low-current-hppc-25c-2.csv").series
    with pytest.raises(InputError, match="as in a pulse test"):
        analyse_tests([log], CellSpec.create(33.1, "lmo"))


@pytest.mark.parametrize("c_rate", [0.5, 1])
@pytest.mark.parametrize("rest_logged", [True, False])
def test_a_dead_cell_is_shown_to_be_dead_at_an_ordinary_rate(c_rate, rest_logged):
    cell = replace(AGED, capacity_ah=4.2, r0_ohm=0.012, r1_ohm=0.012)
    log = discharge([cell], c_rate)
    low, high = bounds(log if rest_logged else log.take(slice(np.flatnonzero(log.current_a)[-1] + 1)))
    assert low < soh_of(cell) < high < 60


@pytest.mark.parametrize("later", [discharge([replace(CELL, start_soc=0.95)]), discharge([CELL], 1)])
@pytest.mark.parametrize(("first_ah", "held"), [(4.5, True), (7.6, False)])
def test_a_later_discharge_that_proves_more_is_not_passed_over(later, first_ah, held):
    found = analyse_tests([one_export(discharge([MadeCell(first_ah)]), later)], SPEC)
    assert found.capacity_ah > 8
    assert codes(found.holds) == [CapacityHold.CONTRADICTED.code] * held


@pytest.mark.parametrize("rested_share", [0.01, 0.5, 0.99])
def test_a_load_that_began_between_two_samples_counts_from_half_way(rested_share):
    log = discharge([CELL], 2, period_s=10)
    time_s = np.arange(50 + 10 * rested_share, log.time_s[-1], 10)
    loaded = (time_s >= 60) & (time_s <= 60 + CELL.runtime_s(20))
    time_s = np.r_[time_s[0] - 10, time_s[time_s < 60], time_s[loaded], 60 + CELL.runtime_s(20)]
    current_a = np.where(time_s >= 60, -20.0, 0.0)
    voltage_v = CELL.voltage_v(-current_a, np.maximum(time_s - 60, 0))
    found = analyse_tests([Series(time_s, current_a, voltage_v)], SPEC)
    assert found.capacity_ah == pytest.approx(CELL.full_capacity_ah(2), abs=20 * 5 / 3600)
    assert "start between two samples" in [term.source for term in found.uncertainty_budget if term.added_in_full]


def test_a_cyclers_range_counts_with_its_reading():
    log = discharge([CELL])
    offset = replace(log, current_a=log.current_a - 0.05 * (log.current_a < 0))
    assert analyse_tests([offset], SPEC, accuracies=[CurrentAccuracy(0.1)]).soh_low_percent > soh_of(CELL)
    for accuracy in (CurrentAccuracy(0.1, range_a=55), CurrentAccuracy(0.05, 0.1, 55)):
        assert soh_of(CELL) - 1 < analyse_tests([offset], SPEC, accuracies=[accuracy]).soh_low_percent < soh_of(CELL)


@pytest.mark.parametrize("rest_s", [0, 300])
def test_a_two_stage_discharge_counts_as_its_slow_stage(rest_s):
    fast, slow = discharge([AGED], 1), discharge([AGED])
    end_s = fast.time_s[np.flatnonzero(fast.current_a)[-1]]
    left_s = (AGED.full_capacity_ah() - AGED.full_capacity_ah(1)) * 1800
    slow = slow.take(slow.time_s > 60 + AGED.runtime_s(2) - left_s)
    fast, slow = fast.take(fast.time_s <= end_s + rest_s), replace(slow, time_s=slow.time_s - slow.time_s[0])
    slow = replace(slow, time_s=slow.time_s + end_s + rest_s + 1)
    log = Series(**{name: np.r_[values, slow.channels()[name]] for name, values in fast.channels().items()})
    found = analyse_tests([log], SPEC)
    lead_in_ah = 10 * 5 / 3600
    assert found.capacity_ah - lead_in_ah == pytest.approx(AGED.full_capacity_ah(), rel=0.002)
    assert found.soh_high_percent - found.soh_low_percent < 1.5
    assert ([one.c_rate for one in found.discharges], found.set_aside) == ([0.2], ())
    assert CapacityWarning.TWO_STAGE.code in codes(found.warnings)


def test_a_real_cell_that_aged_is_judged_by_its_later_test(shared_data):
    logs = [read_log_file(shared_data / f"panasonic-18650pf/1c_25C_{age}.csv.gz").series for age in ("new", "aged")]
    assert analyse_tests(logs, CellSpec.create(2.9, "nca")).capacity_ah == pytest.approx(2.434, abs=0.002)
