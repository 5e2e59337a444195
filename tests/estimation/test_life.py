import numpy as np
import pytest

from estimation.errors import InputError
from estimation.life.ageing import MODELS, Duty
from estimation.life.cohort import Cohort
from estimation.life.fade import Fade
from estimation.life.outlook import outlook_from_history, outlook_from_model
from grading.readers.fade_tables import fades_of, read_capacities
from tests.vehicles import fade_table

LIVES = np.random.default_rng(1).lognormal(np.log(900), 0.35, 90)
CYCLES = np.arange(0.0, 601, 10)
NOISE = np.random.default_rng(0).normal(0, 0.1, len(CYCLES))


def fades(lives, **options):
    return fades_of(read_capacities(fade_table(lives, **options), "table.csv", 10), 10)


def figures(cohort, batteries):
    return np.array([(each.end_cycle, each.low, each.high) for each in map(cohort.forecast, batteries)]).T


def test_a_cohort_teaches_the_bend_that_an_early_trend_cannot_show():
    batteries = fades(LIVES[40:], until=150, prefix="new", seed=5)
    likely, low, high = figures(Cohort(fades(LIVES[:40]), 60), batteries)
    assert np.mean(np.abs(likely / LIVES[40:] - 1)) < 0.03
    assert 0.65 < np.mean((low <= LIVES[40:]) & (high >= LIVES[40:])) < 0.95
    assert np.mean(figures(Cohort([], 60), batteries)[0] / LIVES[40:]) > 1.3


def test_a_battery_is_not_predicted_from_its_own_future():
    cohort = Cohort(fades(LIVES[:20]), 60)
    assert cohort.forecast(fades(LIVES[:1], until=150)[0]).peers == 19
    assert cohort.forecast(fades([500], until=150)[0]).peers == 20


def test_a_battery_whose_cycles_count_from_elsewhere_is_compared_at_equal_soh():
    start = fades([1000], until=400, prefix="new")[0]
    forecast = Cohort(fades(LIVES[:40]), 60).forecast(Fade("new", start.cycle[25:] + 5000, start.soh_percent[25:]))
    assert forecast.method == "cohort" and forecast.end_cycle == pytest.approx(6000, abs=50)


def test_cohort_cells_that_stop_early_are_carried_on_or_left_out_with_a_warning():
    cohort = Cohort(fades([500, 550, 600, 650, 700, 750, 9000], until=500), 60)
    assert [warning[:1] for warning in cohort.warnings] == ["5", "1"]
    assert outlook_from_history(fades([600], until=150, prefix="new")[0], cohort, None)["indicative"]


def test_without_a_cohort_or_a_fade_there_is_no_figure():
    assert Cohort([], 60).forecast(Fade("flat", CYCLES, 80 + NOISE)).end_cycle is None


def test_an_end_that_has_passed_is_reported_as_seen():
    forecast = Cohort([], 60).forecast(fades([400])[0])
    assert (forecast.method, forecast.end_cycle) == ("observed", pytest.approx(400, abs=2))


def test_a_dropout_is_not_the_end_of_life():
    capacity_ah = np.where(np.isin(CYCLES, (200, 600)), 3.0, 9 - CYCLES / 1000)
    assert Cohort([], 60).forecast(Fade.create("a", CYCLES, capacity_ah, 10)).end_cycle == pytest.approx(3000)


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (CYCLES / 50, False),
        (np.sqrt(CYCLES) / 2, False),
        (0 * CYCLES, False),
        (CYCLES / 100 + (CYCLES - 400).clip(0) / 40, True),
        (np.sqrt(CYCLES) / 3 + (CYCLES - 540).clip(0) / 20, True),
    ],
)
def test_an_accelerating_fade_is_flagged(loss, expected):
    assert Fade("a", CYCLES, 90 - loss + NOISE).accelerating() is expected
    assert Fade("a", CYCLES[:4], 90 - loss[:4]).accelerating() is None


def test_a_bench_soh_below_the_history_shortens_the_outlook():
    history, cohort = fades([1000], until=150, prefix="new")[0], Cohort(fades(LIVES[:20]), 60)
    as_logged, stale, spent = (outlook_from_history(history, cohort, soh) for soh in (82, 70, 59))
    assert (as_logged["indicative"], stale["indicative"], spent["cycles"]) == (False, True, 0)
    assert stale["cycles"] < 0.5 * as_logged["cycles"]


@pytest.mark.parametrize("chemistry", MODELS)
def test_the_model_shortens_life_for_worse_health_and_a_harder_past(chemistry):
    def outlook(soh=72, stress=None, rate=None, age_years=6):
        usage = stress and {"stress": stress, "mean_discharge_c_rate": rate}
        return outlook_from_model(chemistry, soh, age_years=age_years, usage=usage)

    mountain, unknown, coast = outlook(72, "harsh", 0.7), outlook(), outlook(72, "gentle", 0.23)
    assert mountain["cycles"] < unknown["cycles"] < coast["cycles"]
    assert unknown["low"] < mountain["low"] and "unknown" in unknown["text"]
    assert unknown == outlook(72, "unknown")
    assert unknown["indicative"] and "Indicative" in unknown["text"] and "1 cycle a day" in unknown["duty"]
    by_soh = [outlook(soh)["cycles"] for soh in (55, 60, 61, 65, 70, 80, 90, 100, 110)]
    assert by_soh == sorted(by_soh) and by_soh[1] == 0 < by_soh[2]
    assert outlook(age_years=2)["cycles"] <= outlook(age_years=10)["cycles"]


@pytest.mark.parametrize(
    ("chemistry", "losses"),
    [
        ("nmc", (0.2081, 0.0685)),
        ("lfp", (0.0791, 0.0854)),
        ("nca", (0.1897, 0.0307)),
        ("lmo", (0.488, 0.1604)),
        ("lto", (0, 0.019)),
    ],
)
def test_the_models_give_the_losses_that_blast_lite_does(chemistry, losses):
    duty = Duty(depth_percent=60, c_rate=1, temperature_c=40, mean_soc_percent=70)
    assert MODELS[chemistry].losses(duty, 2000) == pytest.approx(losses, abs=2e-4)


def test_a_hotter_duty_is_shorter_and_an_impossible_one_refused():
    hot, mild = (outlook_from_model("nmc", 75, duty=Duty(temperature_c=degrees)) for degrees in (40, 20))
    assert hot["cycles"] < 0.6 * mild["cycles"]
    for wrong in ({"temperature_c": 70}, {"cycles_per_day": 9}, {"mean_soc_percent": 90}, {"c_rate": np.nan}):
        with pytest.raises(InputError):
            Duty(**wrong)
