import json
from datetime import date

import pytest
from jsonschema import Draft4Validator

from grading.services.evidence import record_check, record_reading
from tests.records import checked_battery, graded_battery


@pytest.fixture
def passport(api, viewer):
    battery = graded_battery(manufactured_on=date(2018, 3, 1), acir_ohm=0.005)
    record_reading(battery=battery, kind="self_discharge_percent", value=2, actor=None)
    record_check(battery=battery, kind="incident", passed=False, note="Flood", actor=None)
    return api(viewer).get("/api/v1/batteries/B1/passport/").json()


def test_it_gives_what_is_known_and_lists_the_rest(passport, api, viewer):
    condition = passport["performanceAndDurability"]["batteryCondition"]
    assert condition["capacityFade"]["capacityFadeValue"] == pytest.approx(10, abs=0.1)
    assert condition["internalResistanceIncrease"][0]["internalResistanceIncreaseValue"] == pytest.approx(25)
    assert "Flood" in condition["negativeEvents"][0]["negativeEvent"]
    assert "stateOfCertifiedEnergy" in {gap["member"] for gap in passport["unknown"]} - condition.keys()
    checked_battery("untested")
    untested = api(viewer).get("/api/v1/batteries/untested/passport/").json()
    assert "remainingCapacity" in {gap["member"] for gap in untested["unknown"]}


@pytest.mark.parametrize("name", ["GeneralProductInformation-1.2.0", "PerformanceAndDurability-1.2.1"])
def test_the_schemas_miss_exactly_the_members_listed_as_unknown(passport, shared_data, name):
    schema = json.loads((shared_data / "passport" / f"{name}.schema.json").read_bytes())
    part = name[0].lower() + name[1:].partition("-")[0]
    errors = list(Draft4Validator(schema).iter_errors(passport[part]))
    assert {error.validator for error in errors} == {"required"}
    lacking = {((part, *error.path)[-1], error.message.split("'")[1]) for error in errors}
    sections = {section for section, _ in lacking}
    assert lacking == {(gap["section"], gap["member"]) for gap in passport["unknown"] if gap["section"] in sections}
