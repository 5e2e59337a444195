import numpy as np
import pytest

from estimation.screening.model import Estimate
from estimation.screening.references import Correction
from estimation.screening.wording import Declined


def a_day(random, cells, bias, deviation):
    """The model believes in a deviation of 1.5 points."""
    truth = random.uniform(60, 90, cells)
    return [Estimate.around(soh, 2.5) for soh in truth + random.normal(bias, deviation, cells)], truth


@pytest.mark.parametrize(("references", "deviation"), [(10, 1.5), (10, 3), (4, 1.5)])
def test_references_restore_the_coverage_on_a_day_that_reads_high(references, deviation):
    random, inside = np.random.default_rng(0), []
    for _ in range(200):
        correction = Correction.fit(*a_day(random, references, 6, deviation), np.arange(references))
        for estimate, truth in zip(*a_day(random, 5, 6, deviation), strict=True):
            inside.append((found := correction.apply(estimate)).low <= truth <= found.high)
    assert 0.85 <= np.mean(inside) <= 0.96


def test_repeated_tests_of_a_cell_count_once():
    estimates, truth = a_day(np.random.default_rng(0), 4, 6, 1.5)
    once = Correction.fit(estimates, truth, np.arange(4))
    often = Correction.fit(estimates * 5, np.tile(truth, 5), np.tile(np.arange(4), 5))
    assert often.apply(estimates[0]) == once.apply(estimates[0])


def test_a_model_that_declines_its_references_gives_no_estimate():
    estimates, truth = a_day(np.random.default_rng(0), 5, 0, 1.5)
    correction = Correction.fit([*estimates[:2], *[Estimate(declined="Unlike.")] * 3], truth, np.arange(5))
    assert correction.apply(estimates[0]).declined.code == Declined.UNPROVEN.code
