import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.matching import NO_LIMITS, TIGHT, USUAL, exact_optimum, matched, simulated_stock, sort_and_deal
from estimation.cell.typical import typical_model
from estimation.matching.description import describe
from estimation.matching.matcher import match
from estimation.matching.stock import Stock, Tolerances
from estimation.spec import CellSpec


@settings(max_examples=12)
@given(st.integers(125, 400), st.integers(1, 8), st.integers(1, 5), st.sampled_from([NO_LIMITS, USUAL]))
def test_packs_keep_the_tolerances_and_are_never_worse_than_sort_and_deal(count, series, parallel, limits):
    stock = simulated_stock(count, seed=count)
    (packs, usable_ah), (dealt, dealt_ah) = (way(stock, series, parallel, limits) for way in (matched, sort_and_deal))
    assert packs >= dealt and usable_ah >= dealt_ah - 1e-9
    assert limits != NO_LIMITS or packs == count // (series * parallel)


@pytest.mark.parametrize(
    ("count", "series", "parallel", "limits"),
    [(12, 4, 3, NO_LIMITS), (13, 3, 2, NO_LIMITS), (13, 2, 2, USUAL), (12, 2, 1, TIGHT)],
)
def test_small_cases_reach_the_optimum(count, series, parallel, limits):
    stock = simulated_stock(count, seed=7)
    (packs, usable_ah), (most, best_ah) = (way(stock, series, parallel, limits) for way in (matched, exact_optimum))
    assert packs == most > 0 and usable_ah == pytest.approx(best_ah, rel=1e-3)


def test_every_leftover_is_told_why():
    stock = Stock(
        capacity_ah=np.array([50, 50, 50, 50, 50, 50, 30, 50, 50.0]),
        resistance_ohm=np.array([1, 1, 1, 1, 2, np.nan, 1, 1, 1]),
        grade_rank=np.array([0, 0, 0, 0, 0, 0, 0, 1, 0.0]),
    )
    found = match(stock, 2, 1, Tolerances(10, 20, grade_steps=0), most_packs=1, barred={8: "It is spoken for."})
    assert [pack.tolist() for pack in found.packs] == [[[0], [1]]]
    words = ["limit on packs", "limit on packs", "its resistance", "not known", "its capacity", "its grade", "spoken"]
    assert list(found.leftovers) == list(range(2, 9))
    assert all(word in reason for word, reason in zip(words, found.leftovers.values(), strict=True))


def test_a_spread_exactly_at_the_tolerance_is_allowed():
    stock = Stock(np.array([50.0, 55.0, 60.6]))
    assert match(stock, 2, 1, Tolerances(capacity_percent=10)).packs[0].tolist() == [[1], [0]]


@pytest.mark.parametrize("limits", [NO_LIMITS, USUAL])
def test_too_small_a_stock_makes_no_pack(limits):
    found = match(simulated_stock(5, seed=0), 3, 2, limits)
    assert found.packs == [] and len(found.leftovers) == 5


def test_a_pack_is_limited_by_its_weakest_group():
    stock = Stock(np.array([50, 50, 40, 45.0]), np.array([1e-3, 1e-3, 2e-3, 2e-3]))
    figures = describe(stock, np.array([[0, 1], [2, 3]]), typical_model(CellSpec.create(60, "nmc")))
    assert (figures.capacity_ah, figures.limiting_group) == (85, 2)
    assert figures.resistance_ohm == pytest.approx(1.5e-3)
    assert 80 < figures.usable_ah < 87 and 2 * 3.5 < figures.usable_wh / figures.usable_ah < 2 * 3.9
    assert len(figures.warnings) == 2
