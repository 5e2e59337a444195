import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimation.errors import InputError
from estimation.screening.curve_model import random_windows, train_on_curves
from estimation.screening.documents import model_from_document
from estimation.screening.sweeps import find_sweeps
from estimation.screening.validation import score
from estimation.screening.wording import Declined
from tests.curves import discharges


@cache
def trained(shape="sloping"):
    return train_on_curves(discharges(40, shape, with_acir=shape == "flat"), 10)


def windows(shape="sloping", count=120, **options):
    return random_windows(discharges(60, shape, seed=1, **options), 10, count, np.random.default_rng(0))


def accuracy(model, tests):
    return score(model.predict(tests), np.array([test.soh_percent for test in tests]), (80, 70, 60), 40)


def test_ten_minutes_from_any_charge_give_the_soh_of_unseen_cells():
    found = accuracy(trained(), windows())
    assert found.mape_percent < 2.5 and 84 <= found.coverage_percent <= 98 and found.declined_percent < 3


def test_on_a_flat_curve_the_interval_is_wide_until_the_resistance_is_known():
    without, known = (accuracy(trained("flat"), windows("flat", with_acir=given)) for given in (False, True))
    assert min(without.coverage_percent, known.coverage_percent) >= 84
    assert max(without.declined_percent, known.declined_percent) < 10
    assert known.mean_width_points < 0.7 * without.mean_width_points


def _with_sweep(**changes):
    def change(test):
        sweep = test.sweeps[0]
        return replace(test, sweeps=(replace(sweep, **{key: how(sweep) for key, how in changes.items()}),))

    return change


@pytest.mark.parametrize(
    ("spoil", "reasons"),
    [
        (lambda test: replace(test, rated_ah=20), [Declined.OTHER_RATING]),
        (lambda test: replace(test, sweeps=(test.sweeps[0].between(0, 200),)), [Declined.NO_SWEEP]),
        (_with_sweep(current_a=lambda sweep: 10), [Declined.OTHER_RATE]),
        (_with_sweep(voltage_v=lambda sweep: sweep.voltage_v * 2), [Declined.OTHER_VOLTAGE]),
        (_with_sweep(voltage_v=lambda sweep: sweep.voltage_v[::-1]), [Declined.OTHER_SHAPE]),
        (_with_sweep(voltage_v=lambda sweep: 0 * sweep.time_s + 3.7), [Declined.OTHER_SHAPE, Declined.OTHER_SOH]),
    ],
)
def test_what_is_unlike_the_training_set_is_declined(spoil, reasons):
    for found in trained().predict([spoil(test) for test in windows(count=6)]):
        assert found.soh_percent is None and found.declined.code in [reason.code for reason in reasons]


def test_another_chemistry_is_declined():
    assert accuracy(trained(), windows("flat", 30)).declined_percent >= 90


def test_a_model_survives_json_and_a_damaged_one_is_refused():
    text, some = json.dumps(trained("flat").to_document()), windows("flat", 3, with_acir=True)
    assert model_from_document(json.loads(text)).predict(some) == trained("flat").predict(some)
    for key in json.loads(text)["families"][0]["curves"]:
        document = json.loads(text)
        document["families"][0]["curves"][key] = [None]
        with pytest.raises(InputError, match="damaged"):
            model_from_document(document)


def test_sweeps_leave_out_rests_and_the_constant_voltage_phase():
    time_s = np.arange(0, 3000.0, 10)
    current_a = np.select([time_s < 1000, time_s < 2000, time_s < 2300], [5, 5 * np.exp((1000 - time_s) / 300), 0], -10)
    charge, discharge = find_sweeps(time_s, current_a, np.full(len(time_s), 3.7))
    assert (charge.current_a, charge.duration_s, discharge.current_a, discharge.duration_s) == (5, 1000, -10, 690)
    assert discharge.window(600).duration_s == 570, "the first two minutes after a rest are not read"
