from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.soc_accuracy import A123, PANASONIC
from estimation.cell.diffusion import Diffusion
from estimation.cell.profiles import Profile, follow
from estimation.cell.typical import typical_model
from estimation.errors import InputError
from estimation.series import Series
from estimation.soc.estimate import METHODS, estimate_soc
from estimation.spec import CellSpec
from tests.estimation.soc_logs import LFP, NMC, drive, logged

FILTERS = ["ekf", "rls-ekf"]


@pytest.mark.parametrize("method", FILTERS)
@pytest.mark.parametrize("guess", [None, 0, 70, 100])
def test_any_guess_is_overruled_where_the_ocv_slopes(method, guess):
    log, truth = drive(NMC)
    assert estimate_soc(log, NMC, method, guess).soc_percent == pytest.approx(truth, abs=0.5)


@pytest.mark.parametrize("method", FILTERS)
def test_a_log_cut_under_load_from_a_biased_sensor_and_a_wrong_model_converges(method):
    log, truth = drive(NMC.scaled(resistance=1.25), seconds=4000)
    log, truth = replace(log, current_a=log.current_a + 0.06).take(slice(1500, None)), truth[1500:]
    found = estimate_soc(log, NMC, method, truth[0] + 20)
    error = np.abs(found.soc_percent - truth)
    assert error[600:].max() < 3
    assert (error < found.uncertainty_percent).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_charge_counter_is_never_read(method):
    log, _ = drive(NMC, seconds=300)
    with_counter = replace(log, net_ah=np.linspace(0, 50, len(log)))
    assert (estimate_soc(with_counter, NMC, method).soc_percent == estimate_soc(log, NMC, method).soc_percent).all()


def test_sampling_faster_does_not_narrow_the_interval():
    slow, fast = (estimate_soc(drive(NMC, period_s=period_s)[0], NMC).uncertainty_percent[-1] for period_s in (1, 0.05))
    assert fast == pytest.approx(slow, rel=0.1)


def test_rls_finds_a_circuit_that_differs_from_the_model():
    circuit = NMC.circuit
    aged = replace(circuit, resistance_ohm=circuit.resistance_ohm * np.reshape([1.5, 1.3, 1], (3, 1, 1, 1)))
    log, truth = drive(
        replace(NMC, circuit=replace(aged, tau_s=aged.tau_s * np.reshape([1.4, 1], (2, 1, 1, 1)))), period_s=0.5
    )
    tracked = estimate_soc(log, NMC, "rls-ekf").tracked
    r0_ohm, r1_ohm, _ = aged.at(truth[-1])[0]
    assert tracked["r0_ohm"][-1] == pytest.approx(r0_ohm, rel=0.05)
    assert tracked["r1_ohm"][-1] == pytest.approx(r1_ohm, rel=0.1)
    assert tracked["tau1_s"][-1] == pytest.approx(7, rel=0.15)


def test_hysteresis_keeps_an_lfp_estimate_on_its_branch():
    log, truth = drive(LFP, start=60, seconds=3000)
    errors = [np.abs(estimate_soc(log, LFP, hysteresis=on).soc_percent - truth)[1500:].mean() for on in (True, False)]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("start", [45, 55, 65, 85])
@pytest.mark.parametrize("wrong_by", [-15, 15])
def test_on_the_plateau_the_interval_is_wide_and_holds_the_truth(start, wrong_by):
    log, truth = drive(LFP.scaled(resistance=1.1), start=start, seconds=600, mean_c_rate=-0.2)
    found = estimate_soc(log, LFP, initial_soc_percent=start + wrong_by)
    assert (np.abs(found.soc_percent - truth) < found.uncertainty_percent).all()
    assert "says little about SOC" in found.warnings[0]


def test_the_default_carries_the_knee_back_to_a_start_on_the_plateau():
    log, truth = drive(LFP, start=60, seconds=3200)
    log, truth = log.take(slice(300, None)), truth[300:]
    forward, smoothed = (estimate_soc(log, LFP, method, 80) for method in ("rls-ekf", "auto"))
    assert (forward.summary()["smoothed"], smoothed.summary()["smoothed"]) == (False, True)
    assert abs(forward.soc_percent[0] - truth[0]) > 5
    assert smoothed.soc_percent == pytest.approx(truth, abs=2)
    assert smoothed.soc_percent[-1] == pytest.approx(forward.soc_percent[-1])
    assert smoothed.uncertainty_percent[0] < forward.uncertainty_percent[0] / 2


def test_charge_counted_beyond_full_does_not_move_a_trusted_start():
    time_s = np.arange(0, 5000, 2.0)
    log, _ = logged(NMC, time_s, np.where((time_s > 60) & (time_s < 1860), 3.0, 0), 50)
    trickled = replace(log, current_a=np.where(time_s > 1860, 0.3, log.current_a))
    found = estimate_soc(trickled, NMC, initial_soc_percent=50, initial_uncertainty_percent=1)
    assert (found.soc_percent[0], found.soc_percent[-1]) == pytest.approx((50, 100), abs=0.5)


def test_a_trusted_start_is_kept_on_the_plateau():
    log, truth = drive(LFP, start=55, seconds=600)
    found = estimate_soc(log, LFP, initial_soc_percent=55, initial_uncertainty_percent=1)
    assert found.soc_percent == pytest.approx(truth, abs=0.3)
    assert found.uncertainty_percent.max() < 1.5


@pytest.mark.parametrize("method", ["auto", "ekf"])
def test_a_pulse_between_slowly_sampled_rests_is_counted_for_its_own_length(method):
    time_s = np.arange(6000.0)
    log, truth = logged(NMC, time_s, np.where(time_s % 300 >= 280, -9.0, 0), 90)
    kept = (time_s % 300 >= 280) | (time_s % 100 == 50)
    found = estimate_soc(log.take(kept), NMC, method)
    assert found.soc_percent == pytest.approx(truth[kept], abs=0.3)
    assert found.residual_v < 0.005


def test_soc_is_found_again_after_a_gap_that_hides_a_discharge():
    time_s = np.arange(6000.0)
    log, truth = logged(NMC, time_s, np.where((time_s > 500) & (time_s < 2000), -3.0, 0), 90)
    kept = (time_s < 400) | (time_s > 4000)
    found = estimate_soc(log.take(kept), NMC)
    assert found.soc_percent == pytest.approx(truth[kept], abs=1)
    assert "1 gap(s)" in found.warnings[0]


@pytest.mark.parametrize("share", [0.8, 1.2])
def test_a_battery_of_another_capacity_than_its_model_is_followed_and_flagged(share):
    log, truth = drive(NMC.scaled(capacity=share), start=95, seconds=int(4000 * share))
    found = estimate_soc(log, NMC)
    assert found.soc_percent == pytest.approx(truth, abs=2)
    assert "not the model's 3 Ah" in found.warnings[0]


@pytest.mark.parametrize("mean_c_rate", [-0.5, 0.5])
def test_the_filter_predicts_the_voltage_that_the_simulator_gives(mean_c_rate):
    model = replace(LFP, diffusion=Diffusion(3000, 4000, charge_share=0.3))
    model = replace(model, circuit=replace(model.circuit, saturation_v=0.005))
    start = 100 if mean_c_rate < 0 else 3
    found = estimate_soc(drive(model, start, mean_c_rate=mean_c_rate, temperature_c=15, period_s=0.2)[0], model, "ekf")
    assert found.residual_v < 0.004


def test_a_module_is_estimated_as_its_cell_is():
    module = typical_model(CellSpec.create(60, "nmc", series=12))
    cell, whole = (estimate_soc(drive(model)[0], model) for model in (NMC, module))
    assert whole.soc_percent == pytest.approx(cell.soc_percent, abs=0.2)
    assert whole.uncertainty_percent[-1] == pytest.approx(cell.uncertainty_percent[-1], rel=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rows", [[0], [0, 1], [9, 9, 9], [0, 9, 9, 50, 2999]])
def test_short_and_uneven_logs_give_numbers(method, rows):
    log = drive(NMC)[0].take(np.array(rows))
    log.temperature_c[0] = np.nan
    for values in estimate_soc(log, NMC, method).columns().values():
        assert np.isfinite(values).all() and len(values) == len(rows)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-4, 1, 299, 1e7]), st.floats(-300, 300), st.floats(2.5, 4.3), st.floats(-70, 130)
        ),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from([*FILTERS, "auto"]),
    st.sampled_from([None, 0.001]),
)
def test_any_samples_give_a_soc_in_range(rows, method, saturation_v):
    intervals_s, *channels = np.array(rows, dtype=float).T
    model = replace(NMC, circuit=replace(NMC.circuit, saturation_v=saturation_v), diffusion=Diffusion(3000, 4000))
    found = estimate_soc(Series(np.cumsum(intervals_s), *channels), model, method)
    assert ((found.soc_percent >= 0) & (found.soc_percent <= 100)).all()
    assert np.isfinite(found.uncertainty_percent).all()


def test_the_default_tracks_the_circuit_for_lfp_and_for_an_unfitted_temperature():
    cases = [(NMC, 25), (LFP, 25), (NMC, -5)]
    chosen = [estimate_soc(drive(model, seconds=60, temperature_c=at)[0], model).method for model, at in cases]
    assert chosen == ["ekf", "rls-ekf", "rls-ekf"]


def test_a_log_that_the_model_cannot_explain_is_flagged_or_refused():
    log, _ = drive(NMC)
    assert "positive on charge" in " ".join(estimate_soc(replace(log, current_a=-log.current_a), NMC).warnings)
    with pytest.raises(InputError, match=r"log\.csv: its voltage"):
        estimate_soc(replace(log, voltage_v=2 * log.voltage_v), NMC)


def test_a_measured_drive_cycle_is_followed_from_a_wrong_start(shared_data):
    model = PANASONIC.fit()
    for name in ("us06_25C", "us06_-10C"):
        cycle = PANASONIC.drive(name)
        assert cycle.estimated(model, -20)[0] < 1.5
        assert cycle.with_offset(1).estimated(model, -20)[0] < 3
        assert cycle.from_half_way().estimated(model, 20, method="ekf")[0] < 3
        assert cycle.from_soc(50).estimated(model, -20)[0] < 3
        largest, _, held, _ = cycle.without_rests().with_offset(-1).estimated(model, -20, method="ekf")
        assert largest < 3 and held > 90


def test_measured_lfp_is_followed_and_its_plateau_interval_holds(shared_data):
    model, cycle = A123.fit(), A123.drive("udds_25C")
    assert follow(model, Profile.of_log(cycle.log))[1]["rms_error_v"] < 0.012
    assert cycle.estimated(model, 0, settling_s=0)[0] < 1.19
    assert cycle.from_soc(65).estimated(model, 20, settling_s=0)[2] > 90
