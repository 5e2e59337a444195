import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import signal

from estimation.cell.diffusion import Diffusion
from estimation.cell.tables import Circuit
from estimation.errors import InputError
from estimation.series import Series
from estimation.soc.bank import curve_of, parse_bank
from estimation.soc.estimate import estimate_soc
from estimation.soc.identification import excitation_of, identify_bank
from estimation.soc.multi_model import estimate_ocv_v, neighbours, tustin_lag
from estimation.soc.samples import Samples
from tests.estimation.soc_logs import LFP, NMC, drive, logged, pseudo_random

CURVE = curve_of(NMC)


def bank_of(logs):
    return identify_bank([excitation_of(log, CURVE, NMC.capacity_ah) for log in logs], CURVE, NMC.capacity_ah)


def steady(start, current_a, temperature_c):
    time_s = np.linspace(0, 36 * NMC.capacity_ah * 8 / abs(current_a), 200)
    return logged(NMC, time_s, np.where(np.arange(200) < 5, 0, current_a), start, temperature_c)


@pytest.fixture(scope="module")
def bank():
    logs = []
    for temperature_c, current_a in product((0, 10, 24), (1.0, 4.0)):
        logs += [pseudo_random(NMC, start, current_a, temperature_c)[0] for start in (75, 35)]
        logs += [steady(10, -current_a, temperature_c)[0], steady(2, current_a, temperature_c)[0]]
    return bank_of(logs)


@pytest.mark.parametrize(
    ("axis", "value", "expected"),
    [
        ((-20, -10, 0, 10, 24, 40, 60), 7, (2, 3, 0.3)),
        ((-20, -10, 0, 10, 24, 40, 60), 20, (3, 4, 0.286)),
        ((1, 10, 20, 40), 8, (0, 1, 0.222)),
        ((1, 10, 20, 40), 18, (1, 2, 0.2)),
        ((1, 10, 20, 40), 6.4, (0, 1, 0.4)),
        ((1, 10, 20, 40), 0, (0, 0, 1)),
        ((1, 10, 20, 40), 50, (3, 3, 1)),
        ((5,), 7, (0, 0, 1)),
    ],
)
def test_weights_are_the_papers(axis, value, expected):
    assert neighbours(np.array(axis, float), float(value)) == pytest.approx(expected, abs=0.001)


def test_discretisation_is_tustins():
    current_a = np.append(0, np.random.default_rng(0).normal(size=200))
    expected = signal.lfilter(*signal.bilinear([1], [7, 1], fs=2), current_a)
    assert tustin_lag(np.arange(201) / 2, current_a, 7.0) == pytest.approx(expected)


def test_a_sample_period_far_above_the_time_constant_does_not_ring():
    assert tustin_lag(np.arange(5) * 60.0, np.array([0.0, 1, 1, 1, 1]), 1.0)[2:] == pytest.approx(1)


def test_identification_recovers_each_operating_point(bank):
    assert (bank.temperatures_c, bank.currents_a, bank.warnings) == ((0, 10, 24), (1, 4), ())
    found, (resistances_ohm, taus_s) = bank.points[1][1].upper, NMC.circuit.at(75, 10)
    assert found.r0_ohm + found.r1_ohm + found.r2_ohm == pytest.approx(resistances_ohm.sum(), rel=0.05)
    assert (found.tau1_s, found.tau2_s) == pytest.approx(taus_s, rel=0.2)
    assert parse_bank(bank.model_dump_json().encode(), "bank.json") == bank


def test_between_nodes_and_at_another_sample_period_the_blend_beats_every_single_model(bank):
    log, truth = pseudo_random(NMC, 70, 2.5, 17, period_s=0.25)

    def error(models):
        return np.abs(estimate_soc(log, NMC, bank=models).soc_percent - truth).max()

    assert error(bank) < 1
    assert error(bank) < min(error(bank.single(row, column)) for row, column in product(range(3), range(2)))


@pytest.mark.parametrize(("start", "current_a"), [(10, -2.0), (2, 2.0)])
def test_the_low_region_uses_the_polynomial_of_its_direction(bank, start, current_a):
    log, truth = steady(start, current_a, 10)
    assert estimate_soc(log, NMC, bank=bank).soc_percent[100:170] == pytest.approx(truth[100:170], abs=1)


def test_a_model_alone_gives_a_bank_and_no_charge_is_counted():
    log, truth = drive(NMC, temperature_c=7)
    found = estimate_soc(log, NMC, "multi-model", 20)
    assert np.abs(found.soc_percent - truth).mean() < 1
    assert found.uncertainty_percent is None
    still = Series(np.arange(5000.0), np.full(5000, -1.0), np.full(5000, 3.9))
    assert np.ptp(estimate_soc(still, NMC, "multi-model").soc_percent[1000:]) < 0.01


@pytest.mark.parametrize(("start", "temperature_c"), [(35, 10), (55, 0)])
def test_refining_carries_the_models_to_where_they_were_not_identified(start, temperature_c):
    circuit = Circuit.from_impedance([20, 100], [0.05, 0.02], [0.8, 0.2], [5])
    cell = replace(NMC, circuit=replace(circuit, activation_k=5000), diffusion=Diffusion(2000, 0))
    bank = bank_of([pseudo_random(cell, soc, 3.0, at_c)[0] for soc in (35, 80) for at_c in (0, 20)])
    (log, truth), curve = pseudo_random(cell, start, 3.0, temperature_c), curve_of(cell)
    papers, refined = (
        np.abs(estimate_ocv_v(bank, Samples.of(log), curve, refined=on) - np.interp(truth, *curve)).mean()
        for on in (False, True)
    )
    assert refined < 0.7 * papers


def test_a_bank_that_does_not_say_where_it_was_identified_still_serves(bank):
    stored = json.loads(
        bank.model_dump_json(),
        object_hook=lambda part: {k: v for k, v in part.items() if k not in ("soc_percent", "slope_v_per_percent")},
    )
    log, truth = pseudo_random(NMC, 70, 2.5, 17)
    found = estimate_soc(log, NMC, bank=parse_bank(json.dumps(stored).encode(), "bank.json"))
    assert found.soc_percent == pytest.approx(truth, abs=1)


def test_a_flat_ocv_is_warned_of():
    assert "nearly flat" in estimate_soc(drive(LFP, seconds=60)[0], LFP, "multi-model").warnings[0]


def test_missing_models_are_borrowed_and_said_to_be():
    bank = bank_of([pseudo_random(NMC, 75, 3.0, 0)[0], pseudo_random(NMC, 75, 1.0, 25)[0]])
    assert bank.points[0][0].middle == bank.points[0][1].upper
    assert "2 of the 4 models of the upper region" in bank.warnings[0]


def test_logs_that_identify_nothing_are_refused():
    log = pseudo_random(NMC, 75, 3.0, 25)[0]
    for unfit, cause in (
        (log.take(slice(30, None)), "under load"),
        (log.take(slice(10)), "no current flows"),
        (replace(log, voltage_v=2 * log.voltage_v), "off the model's OCV"),
        (drive(NMC)[0], "one current magnitude"),
        (steady(80, -3.0, 25)[0], "no log has a pseudo-random current"),
    ):
        with pytest.raises(InputError, match=cause):
            bank_of([unfit])


def test_a_damaged_or_foreign_bank_is_refused(bank):
    for content in (b"\xff", b"[]", bank.model_copy(update={"currents_a": (1,)}).model_dump_json().encode()):
        with pytest.raises(InputError, match=r"bank\.json is not a bank"):
            parse_bank(content, "bank.json")
    with pytest.raises(InputError, match="30 Ah"):
        estimate_soc(drive(NMC)[0], NMC.scaled(capacity=10), bank=bank)
