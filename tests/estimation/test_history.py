from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.history import drive as drive_module
from estimation.history import tallies
from estimation.history.comparison import compare_soh
from estimation.history.drive import Drive
from estimation.history.summary import list_trips, sources_of, summarise
from estimation.plain import plain
from tests.vehicles import CAPACITY_AH, COAST, HILL, MOUNTAIN, RATED_AH, RESISTANCE_OHM, START_S, drive_of, trip

DAY_S = 86400


def sources(*drives, routes=None):
    return sources_of(list(zip("abcdefgh", routes or [""] * 8, drives, strict=False)), RATED_AH)


def usage(*drives, routes=None, **options):
    return summarise(sources(*drives, routes=routes), RATED_AH, **options)


def joined(*drives):
    return Drive(
        **{name: np.concatenate([drive.channels()[name] for drive in drives]) for name in drives[0].channels()}
    )


def test_the_three_routes_differ_and_add_up_to_the_lifetime():
    drives = [trip(route, start_s=START_S + day * DAY_S) for day, route in enumerate((MOUNTAIN, HILL, COAST, COAST))]
    found = usage(*drives, routes=["mountain", "hill", "coast", "coast"])
    routes = {route["route"]: route for route in found["routes"]}
    for name, rates, stress in (
        ("mountain", MOUNTAIN, "harsh"),
        ("hill", HILL, "moderate"),
        ("coast", COAST, "gentle"),
    ):
        assert (routes[name]["mean_discharge_c_rate"], routes[name]["mean_regen_c_rate"]) == pytest.approx(
            rates, rel=0.02
        )
        assert routes[name]["stress"] == stress
    assert (found["trip_count"], routes["coast"]["trip_count"]) == (4, 2)
    assert found["throughput_ah"] == pytest.approx(sum(route["throughput_ah"] for route in routes.values()))
    assert found["equivalent_cycles"] == pytest.approx((0.70 + 0.47 + 2 * 0.23) * 0.75 * 0.5, rel=0.03)


def test_rates_are_weighted_by_time_and_nothing_is_counted_across_a_gap():
    time_s = np.concatenate((np.arange(0, 300, 0.1), np.arange(300, 1201, 10), 1500 + np.arange(11)))
    current_a = np.where(time_s < 300, -1.5, -0.3) * RATED_AH
    found = usage(Drive(time_s, current_a))
    assert found["hours"] == pytest.approx(1210 / 3600)
    assert found["mean_discharge_c_rate"] == pytest.approx((300 * 1.5 + 910 * 0.3) / 1210)
    assert found["histogram"]["discharge_share"] == pytest.approx([0, 0, 0, 910 / 1210, 0, 300 / 1210, 0, 0])
    assert (found["capacity_ah"], found["r0_ohm"], found["time_shares"]["hot"]) == (None, None, None)
    assert "no SOC" in found["unavailable"]["capacity_ah"] and "no voltage" in found["unavailable"]["r0_ohm"]


def test_charging_at_a_plug_is_not_regeneration():
    rest, fast, slow = np.zeros(120), np.linspace(1.2, 0.6, 1200) * RATED_AH, np.full(3600, 0.1 * RATED_AH)
    current_a = np.concatenate((trip().current_a, rest, fast, rest, trip().current_a, rest, slow))
    found = usage(drive_of(current_a, soc_percent=60))
    assert found["mean_regen_c_rate"] == pytest.approx(0.52, abs=0.015)
    assert found["charged_ah"] == pytest.approx(0.4 * RATED_AH, rel=0.01)
    assert found["fast_charge_share"] == pytest.approx(0.75, abs=0.01)
    assert found["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.01)
    assert found["trip_count"] == 2


def test_a_long_descent_is_regeneration():
    current_a = np.repeat([-50.0, 30.0], 1200)
    assert usage(drive_of(current_a, speed_kph=np.full(2400, 40.0)))["charged_ah"] == 0
    assert usage(drive_of(current_a[:1700]))["charged_ah"] == 0
    assert usage(drive_of(current_a, speed_kph=np.repeat([40.0, 0], 1200)))["regen_ah"] < 0.01


def test_time_at_the_extremes_and_heat_harden_the_rating():
    quarters = {"temperature_c": [45, 45, 25, 5], "min_temperature_c": [41, 41, 20, -3], "soc_percent": [95, 50, 50, 5]}
    found = usage(
        replace(trip(HILL, 8000), **{name: np.repeat(values, 2000) * 1.0 for name, values in quarters.items()})
    )
    assert found["time_shares"] == pytest.approx({"hot": 0.5, "cold": 0.25, "full": 0.25, "empty": 0.25}, abs=0.001)
    assert found["stress"] == "harsh" and "50% of the time at 40 °C" in found["stress_reasons"][1]


def test_a_parked_or_short_log_is_unknown_not_gentle():
    assert usage(drive_of(np.full(7200, -1.5)))["stress"] == usage(trip(COAST, 300))["stress"] == "unknown"


def test_the_fits_match_their_histograms_and_soh_is_not_clipped():
    found = summarise(sources_of([("a", "", trip(rows=3600))], 60), 60)
    assert found["soh_percent"] == pytest.approx(110, abs=1.5)
    for fit, mean in ((found["soh_fit"], found["soh_percent"]), (found["r0_fit"], RESISTANCE_OHM)):
        centres = np.convolve(fit["edges"], [0.5, 0.5], "valid")
        assert np.average(centres, weights=fit["counts"]) == pytest.approx(mean, rel=0.01)
        assert sum(fit["counts"]) == pytest.approx(fit["count"], rel=0.01)


def test_a_bms_that_corrects_its_soc_does_not_move_the_capacity():
    drive = trip(rows=3600)
    corrected = replace(drive, soc_percent=drive.soc_percent - 3 * (np.arange(3600) > 2000))
    assert usage(corrected)["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.02)


def test_resistance_allows_for_a_late_voltage_and_refuses_an_unrelated_one():
    drive = trip()
    assert usage(replace(drive, voltage_v=np.roll(drive.voltage_v, 1)))["r0_ohm"] == pytest.approx(0.09, rel=0.02)
    unrelated = usage(replace(drive, voltage_v=np.random.default_rng(0).normal(360, 2, len(drive))))
    assert unrelated["r0_ohm"] is None and "does not follow" in unrelated["unavailable"]["r0_ohm"]


def test_resistance_from_a_rare_voltage_or_a_smooth_current():
    drive = trip()
    rare = replace(drive, voltage_v=np.where(np.arange(len(drive)) % 3, np.nan, drive.voltage_v))
    smooth = drive_of(-40 + 60 * np.sin(np.arange(9000) / 50), period_s=0.1)
    assert [usage(each)["r0_ohm"] for each in (rare, smooth)] == pytest.approx([RESISTANCE_OHM] * 2, rel=0.03)


def with_counters(drive):
    flows = {"charged_ah": drive.current_a.clip(0), "discharged_ah": (-drive.current_a).clip(0)}
    return replace(drive, **{name: (5000 + flow.cumsum() / 3600).round(1) for name, flow in flows.items()})


def test_counters_are_preferred_only_where_sampling_is_slow():
    drive = with_counters(trip(rows=3600))
    slow = drive.take(slice(None, None, 30))  # It never sees the regeneration.
    assert (usage(drive)["charge_source"], usage(slow)["charge_source"]) == ("current", "counters")
    assert usage(slow)["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.02)
    assert "too slow" in usage(replace(slow, charged_ah=None))["warnings"][0]
    stuck = usage(replace(slow, charged_ah=np.full(120, 7.0), discharged_ah=np.full(120, 7.0)))
    assert stuck["charge_source"] == "current" and "not used" in stuck["warnings"][0]


def test_coverage_is_by_the_best_measure_of_a_lifetime():
    drive = trip()
    driven = replace(drive, odometer_km=np.linspace(49_975, 50_000, len(drive)))
    assert usage(drive)["coverage"]["percent"] is None
    assert usage(drive, service_days=1000 / 48)["coverage"]["percent"] == pytest.approx(0.1, rel=0.01)
    assert usage(driven)["coverage"]["percent"] == pytest.approx(0.05, rel=0.01)
    counted = usage(with_counters(driven))
    assert counted["coverage"]["percent"] == pytest.approx(100 * counted["discharged_ah"] / 5020, rel=0.01)
    assert counted["coverage"]["text"] in counted["stress_reasons"]


def test_health_comes_from_the_newest_logs():
    old = trip(start_s=START_S - 700 * DAY_S)
    younger = replace(old, current_a=old.current_a * 1.15)
    assert usage(trip(), younger)["capacity_ah"] == usage(trip())["capacity_ah"]


@settings(max_examples=20)
@given(st.integers(0, 1500), st.integers(1800, 3000), st.booleans(), st.booleans())
def test_overlapping_logs_count_once(start, stop, dated, swapped):
    whole = trip(rows=3000, start_s=START_S * dated)
    first, second = whole.take(slice(stop)), whole.take(slice(start, None))
    if not dated:
        second = replace(second, time_s=second.time_s - second.time_s[0])
    found = usage(*[first, second][:: -1 if swapped else 1], first)
    assert found["hours"] == pytest.approx(usage(whole)["hours"])
    assert found["throughput_ah"] == pytest.approx(usage(whole)["throughput_ah"])
    assert "counted once" in found["warnings"][-1]


def test_different_logs_are_not_taken_for_overlaps():
    undated = [trip(start_s=0, seed=seed) for seed in (1, 2)]
    commutes = [trip(start_s=START_S + day * DAY_S) for day in (0, 1)]
    assert usage(*undated, *commutes)["hours"] == pytest.approx(2, abs=0.002)


def test_a_log_fills_the_gap_in_another():
    whole = trip(rows=3000)
    assert usage(whole.take(np.r_[:1000, 2000:3000]), whole)["hours"] == pytest.approx(usage(whole)["hours"])


def test_trips_do_not_depend_on_the_block_size(monkeypatch):
    drive = joined(*(trip(seed=hour, start_s=START_S + 3600 * hour) for hour in range(3)))
    expected = plain(list_trips(sources(drive), RATED_AH))
    assert [each["started_at"][11:] for each in expected] == ["23:50:00", "00:50:00", "01:50:00"]
    for module in (drive_module, tallies):
        monkeypatch.setattr(module, "BLOCK_ROWS", 900)
    for found, wanted in zip(list_trips(sources(drive), RATED_AH), expected, strict=True):
        for key in ("hours", "throughput_ah", "peak_regen_c_rate", "capacity_ah", "r0_ohm"):
            assert found[key] == pytest.approx(wanted[key])


LOGGED = {"bms_soh_percent": 88, "soh_percent": 86, "soh_uncertainty_percent": 4, "soc_source": "ekf"}


@pytest.mark.parametrize(
    ("changes", "bench", "combined", "disagree"),
    [
        ({}, 84, 84.4, False),
        ({"soc_source": "bms"}, 84, 84, False),
        ({"inherited": True}, 84, 84, False),
        ({}, 75, 75, True),
        ({"bms_soh_percent": 100}, None, 86, True),
        ({"soc_source": "bms"}, None, None, False),
    ],
)
def test_only_independent_soh_is_combined(changes, bench, combined, disagree):
    found = compare_soh(LOGGED | changes, bench, 2)
    assert (found["combined_soh_percent"], found["disagree"]) == (pytest.approx(combined), disagree)
    assert [source["source"] for source in found["sources"]] == ["bms", "log", "bench"][: 3 if bench else 2]
