import json
from dataclasses import replace

import numpy as np
import pytest

from estimation.errors import InputError
from estimation.screening import model as screening
from estimation.screening.model import Model, train
from estimation.screening.pulses import pulse_voltages
from estimation.screening.validation import cross_validate, find_drift, score
from grading.readers.pulse_tables import read_pulse_table
from instruments.virtual.logs import capacity_log, screening_log
from tests.pulses import RATED_AH, acir_ohm, cell, simulated_tests

LIMITS = (80, 70, 60)


@pytest.fixture(scope="module")
def model():
    return train(simulated_tests(40))


def test_retired_lmo_cells_meet_the_targets(shared_data):
    found = cross_validate(read_pulse_table(shared_data / "pulsebat" / "lmo_10ah.csv", labelled=True), LIMITS)
    assert found.mape_percent <= 2.5 and 86 <= found.coverage_percent <= 95
    assert found.settled_percent >= 65 and found.graded_too_high_percent <= 2.5 and found.declined_percent < 1


def test_a_model_of_one_chemistry_settles_no_cell_of_another(shared_data):
    lmo, nmc = (read_pulse_table(path, labelled=True) for path in sorted((shared_data / "pulsebat").glob("*.csv")))
    assert all(estimate.declined for estimate in train(nmc).predict(lmo))
    unrated = replace(nmc, rated_ah=nmc.rated_ah * np.nan)
    assert score(train(lmo).predict(unrated), nmc.soh_percent, LIMITS, 0).settled_percent == 0


@pytest.mark.parametrize("informative", [True, False])
def test_the_interval_stays_honest_on_a_flat_curve_and_when_pulses_say_nothing(informative):
    tests = simulated_tests(160, tests_each=2, chemistry="lfp", scatter=0.1)
    if not informative:
        tests = replace(tests, soh_percent=np.random.default_rng(0).uniform(60, 98, 160).repeat(2))
    found = cross_validate(tests, LIMITS)
    assert 85 <= found.coverage_percent <= 96
    assert (found.settled_percent > 0) == informative


def test_an_estimate_does_not_depend_on_the_other_rows_or_on_being_stored(model):
    tests = simulated_tests(6, seed=1)
    stored = Model.from_document(json.loads(json.dumps(model.to_document())))
    assert model.predict(tests) == [stored.predict(tests.take([row]))[0] for row in range(len(tests))]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda volts: volts + 0.4, "rest voltage is well above"),
        (lambda volts: volts[:, :1] + 2 * (volts - volts[:, :1]), "resistance is well above"),
        (lambda volts: volts + 0.02 * (np.arange(21) == 16), "unfamiliar shape"),
        (lambda volts: 2 * volts[:, :1] - volts, "do not follow the pulses"),
        (lambda volts: np.where(np.arange(21) == 20, np.nan, volts), "incomplete"),
    ],
)
def test_a_battery_unlike_the_training_set_is_declined(model, change, reason):
    tests = simulated_tests(6, seed=1)
    for estimate in model.predict(replace(tests, voltages_v=change(tests.voltages_v))):
        assert reason in estimate.declined and estimate.soh_percent is estimate.low is estimate.high is None


def test_many_tests_of_few_cells_are_too_few_examples():
    with pytest.raises(InputError, match=r"at least 12 batteries.*there are 11"):
        train(simulated_tests(11))


def test_acir_is_used_where_it_helps_and_is_present():
    tests = simulated_tests(60, tests_each=1, chemistry="lfp", scatter=0.2)
    with_acir = replace(tests, acir_ohm=acir_ohm(tests.soh_percent))
    model, known, new = train(with_acir.take(np.arange(45))), with_acir.take(np.arange(45, 60)), np.arange(45, 60)
    helped, unhelped = (score(model.predict(one), known.soh_percent, LIMITS, 0) for one in (known, tests.take(new)))
    assert helped.mape_percent < 0.7 * unhelped.mape_percent and unhelped.declined_percent < 20


def test_a_large_table_is_thinned_without_losing_a_cell(monkeypatch):
    monkeypatch.setattr(screening, "MOST_TRAINING_TESTS", 50)
    predictor = train(simulated_tests(40)).pulse_only
    assert len(predictor.features) == 50 and predictor.weights.sum() == pytest.approx(40)


@pytest.mark.parametrize("damage", [{"weights": [1]}, {"mean_percent": None}, {"processes": []}, {"features": "x"}])
def test_a_damaged_model_is_refused(model, damage):
    document = model.to_document()
    with pytest.raises(InputError, match="damaged"):
        Model.from_document(document | {"pulse_only": document["pulse_only"] | damage})


def test_the_voltages_are_those_at_each_edge_of_the_sequence():
    log = screening_log(cell(85))
    edges = np.flatnonzero(np.diff(log.current_a))
    assert pulse_voltages(log, RATED_AH) == pytest.approx(log.voltage_v[[*np.ravel([edges, edges + 1], "F"), -1]])
    assert pulse_voltages(log, 2 * RATED_AH) is None
    assert pulse_voltages(capacity_log(cell(85, 100)), RATED_AH) is None


@pytest.mark.parametrize(
    ("spoil", "flaw"),
    [
        (lambda log: replace(log, time_s=2 * log.time_s), "pulse 1 is logged for 10.0 s"),
        (lambda log: log.take(log.time_s < 380), "rest after pulse 5"),
        (lambda log: log.take((log.current_a != 0) | (log.time_s < 10) | (log.time_s > 14)), "5.0 s late"),
    ],
)
def test_a_sequence_with_the_wrong_timing_is_refused(spoil, flaw):
    with pytest.raises(InputError, match=flaw):
        pulse_voltages(spoil(screening_log(cell(85))), RATED_AH)


def _first_alarm(measured):
    checks = [(80 - 1.645, 80 + 1.645, value) for value in measured]
    return next((count for count in range(1, len(checks) + 1) if find_drift(checks[:count])), None)


def test_drift_is_found_soon_and_seldom_without_cause():
    random = np.random.default_rng(0)
    assert sum(_first_alarm(random.normal(80, 1, 50)) is not None for _ in range(100)) <= 8
    assert np.median([_first_alarm(random.normal(77, 1, 20)) for _ in range(30)]) <= 4
    assert _first_alarm([80, 65]) == 2
