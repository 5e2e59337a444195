"""Changes that no assessment follows at once still reach reviews, lot reports and the passport."""

import pytest

from grading.models import Battery, BatteryType
from grading.models.reviews import Review, up_to_date
from grading.services import audit, outdated, reviews, stock
from grading.services.bulk import record_readings, register_batteries
from grading.services.evidence import record_check
from tests.records import CELL, cell_type, graded_battery

pytestmark = pytest.mark.django_db


def rerate():
    kind = cell_type()
    kind.rated_capacity_ah = 11.8
    audit.save_record(kind, actor=None)


@pytest.fixture
def module():
    module = graded_battery("M", type=BatteryType.objects.create(name="module", level="module", **CELL))
    record_check(battery=module, kind="insulation", value=5e8, actor=None)
    return module


def test_the_sweep_searches_only_after_a_change_and_goes_on_where_it_stopped(monkeypatch, django_assert_num_queries):
    first, second = graded_battery("first"), graded_battery("second")
    monkeypatch.setattr(outdated, "_IDS_A_QUERY", first.pk)
    reviews.sweep_reviews()
    with django_assert_num_queries(5) as queries:
        reviews.sweep_reviews()
    assert not any("JOIN" in query["sql"] for query in queries.captured_queries)
    rerate()
    batches = outdated.batches_to_review()
    assert [next(batches), next(batches)] == [[first.pk], [second.pk]] and outdated.reviews_pending()
    assert list(outdated.batches_to_review()) == [[second.pk]]


def test_the_sweep_finds_edits_and_deadlines_and_passes_a_damaged_record(clock, monkeypatch):
    damaged, sound = graded_battery("damaged"), graded_battery("sound")
    reviews.sweep_reviews()
    rerate()
    reviews.sweep_reviews()
    assert Battery.objects.filter(up_to_date(), review__in_doubt=True).count() == 2
    assert not outdated.reviews_pending()
    clock.advance(181)
    review = reviews.review
    monkeypatch.setattr(reviews, "review", lambda one, **how: 1 / 0 if one == damaged else review(one, **how))
    reviews.sweep_reviews()
    assert list(Battery.objects.filter(up_to_date())) == [sound] and outdated.reviews_pending()


def test_an_expired_part_registered_in_bulk_takes_its_whole_off_the_market(module):
    BatteryType.objects.create(name="old", calendar_life_years=5, **CELL)
    assert list(stock.for_sale()) == [module]
    made = module.registered_at.date().replace(year=2010, day=1)
    register_batteries(rows=[{"serial": "C", "type": "old", "parent": "M", "manufactured_on": made}], actor=None)
    assert not stock.for_sale()


def test_readings_in_bulk_count_before_a_worker_has_assessed_them(module):
    cell = graded_battery(parent=module)
    assert set(stock.in_stock()) == {module, cell}
    record_readings(rows=[{"serial": "M", "kind": "voltage_v", "value": 2.5}], actor=None)
    assert not stock.in_stock() and not Review.objects.filter(stands=True)


def test_lot_files_and_the_passport_say_that_a_grade_no_longer_stands(api, viewer):
    graded_battery()
    client = api(viewer)
    assert client.get("/api/v1/batteries/B1/passport/").json()["standing"] == {"stands": True, "doubts": []}
    rerate()
    table = b"".join(client.get("/api/v1/lots/L1/files/report.csv/").streaming_content).decode()
    assert "rated capacity (Ah) from 10.0 to 11.8" in table
    assert client.get("/api/v1/lots/L1/summary/").json()["not_standing"] == ["B1"]
    passport = client.get("/api/v1/batteries/B1/passport/").json()
    assert not passport["standing"]["stands"] and "capacityFade" in {gap["member"] for gap in passport["unknown"]}
