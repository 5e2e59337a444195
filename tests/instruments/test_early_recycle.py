"""What may condemn a battery with no capacity test, and the slips that must not."""

import pytest

from cellgrade.corrections import correct_registration
from cellgrade.demo import CELL
from cellgrade.routing import next_step
from grading.models import BatteryType
from grading.services.assessments import override_grade
from grading.services.batteries import register_battery
from grading.services.checklist import record_checklist
from grading.services.evidence import record_reading, void
from grading.services.policies import adopt_policy, create_policy, policy_for
from grading.services.recomputing import recompute
from grading.services.usage import add_usage_log
from instruments.services.ladder import early_stopping_of
from instruments.virtual.flaws import EXACT
from tests.instruments.rig import fresh, queue, run
from tests.instruments.test_triage import kind, measure  # noqa: F401
from tests.pulses import NEW_OHM
from tests.records import checked_battery

pytestmark = pytest.mark.usefixtures("kind")


def read(battery, actor, *readings):
    """Each is a ratio to the value when new, and a temperature."""
    for ratio, temperature_c in readings:
        record_reading(
            battery=battery, kind="acir_ohm", value=ratio * NEW_OHM, temperature_c=temperature_c, actor=actor
        )
    return fresh(battery)


def is_condemned(battery):
    battery = fresh(battery)
    assert recompute(battery.assessment) == []
    final = battery.grade == "recycle" and not battery.assessment.provisional
    assert (next_step(battery).bin == "recycle") == final
    return final


@pytest.mark.parametrize(
    ("readings", "condemned"),
    [
        pytest.param([(3, 24)], False, id="one reading"),
        pytest.param([(3, 24), (3, 24)], False, id="the same form sent twice"),
        pytest.param([(3, None), (3.1, None)], False, id="perhaps cold"),
        pytest.param([(3, 2), (3.1, None)], False, id="cold"),
        pytest.param([(3, 24), (3.1, 24), (1.1, 24)], False, id="sound once cleaned"),
        pytest.param([(3, None), (3.1, 24)], True, id="two that agree"),
    ],
)
def test_only_a_repeated_reading_at_room_temperature_condemns(operator, readings, condemned):
    assert is_condemned(read(checked_battery("B1", None), operator, *readings)) == condemned


def test_a_capacity_test_does_not_make_one_reading_final_unless_it_condemns_too(operator, engineer, wire):
    sound, worn = (checked_battery(serial, 3 * NEW_OHM) for serial in ("SOUND", "WORN"))
    measure(sound, 90)
    measure(worn, 50)
    assert is_condemned(worn) and not is_condemned(sound) and next_step(fresh(sound)).remedy == "reading"
    wire(sound, 90, resistance_ratio=1.1, flaws=EXACT)
    run(queue(sound, procedure := next_step(fresh(sound)).procedure))
    assert (procedure, fresh(sound).grade, fresh(sound).status) == ("incoming", "A", "graded")


def test_one_reading_is_not_final_against_an_engineers_limit_either(kind, operator):  # noqa: F811
    limit = {"stand_in": "limit", "stand_in_kind": "acir_ohm", "stand_in_ohm": NEW_OHM, "stand_in_source": "Ours"}
    BatteryType.objects.filter(pk=kind.pk).update(**limit)
    measure(battery := checked_battery("B1", 3 * NEW_OHM), 90)
    assert not is_condemned(battery) and is_condemned(read(battery, operator, (3.1, 24)))


def test_a_channel_that_reads_high_twice_does_not_outvote_a_sound_reading(wire, operator):
    wire(battery := checked_battery("B1", 1.1 * NEW_OHM), 90, resistance_ratio=2.6, flaws=EXACT)
    run(queue(battery, "ladder"))
    run(queue(battery, "incoming"))
    assert not is_condemned(battery) and "another meter" in next_step(fresh(battery)).text
    assert is_condemned(read(battery, operator, (2.62, 24)))


@pytest.fixture
def condemned(operator):
    return read(checked_battery("B1", 3 * NEW_OHM), operator, (3.1, 24))


def test_correcting_its_type_takes_the_verdict_back(condemned, engineer):
    smaller = BatteryType.objects.create(name="smaller", **CELL | {"new_acir_ohm": 3 * NEW_OHM})
    correct_registration(battery=condemned, reason="Wrong type", type=smaller, actor=engineer)
    assert not is_condemned(condemned) and next_step(fresh(condemned)).procedure == "ladder"


def test_the_ladder_does_not_stop_a_battery_that_an_engineer_wants_tested(condemned, engineer, wire, tmp_path):
    wire(condemned, 85)
    job = queue(condemned, "ladder")
    assert early_stopping_of(fresh(job), tmp_path)
    override_grade(battery=fresh(condemned), grade="C", reason="For a slow load", actor=engineer)
    assert early_stopping_of(fresh(job), tmp_path) is None


def test_a_policy_that_recycles_after_harsh_use_needs_no_test_until_the_log_is_voided(engineer, wire):
    caps = {"harsh_usage_cap": "recycle", "severe_usage_cap": "recycle"}
    battery = checked_battery("B1", NEW_OHM)
    adopt_policy(policy=create_policy(name=policy_for(battery).name, rules=caps, actor=None), actor=None)
    rows = "".join(f"{at},{-60 if at % 100 < 80 else 30},3.7\n" for at in range(1200))
    drive = f"Time (s),Current (A),Voltage (V)\n{rows}".encode()
    log = add_usage_log(battery=battery, name="drive.csv", content=drive, actor=None)
    assert is_condemned(battery) and fresh(battery).soh_percent is None
    wire(battery, 85, flaws=EXACT)
    assert "no capacity could save" in run(queue(battery, "ladder")).message
    void(evidence=log, reason="Another car's", actor=engineer)
    assert not is_condemned(battery) and next_step(fresh(battery)).procedure == "ladder"


def test_a_module_is_condemned_only_while_its_cells_verdict_is_final(operator, engineer):
    modules = BatteryType.objects.create(name="module", **CELL | {"level": "module", "series": 4})
    module = register_battery(serial="M1", type=modules, actor=None)
    record_checklist(battery=module, visual_passed=True, voltage_v=14.8, insulation_ohm=1e9, actor=None)
    record_reading(battery=module, kind="acir_ohm", value=NEW_OHM, actor=None)
    cell = checked_battery("C1", 3 * NEW_OHM, parent=module)
    assert not is_condemned(module)
    read(cell, operator, (3.1, 24))
    assert is_condemned(module) and fresh(module).soh_percent is None
    void(evidence=cell.readings.latest("id"), reason="Dirty probe", actor=engineer)
    assert not is_condemned(module)
