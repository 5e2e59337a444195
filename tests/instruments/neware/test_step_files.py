"""The step files that we write, and the lab's own."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.errors import InputError
from instruments.neware.lab_procedure import LabProcedure
from instruments.neware.markup import parse
from instruments.neware.programme import programme_of, shortfalls
from instruments.neware.replies import Row
from instruments.neware.rows import RowGuard
from instruments.neware.step_file import decode_step_file, read_step_file, running_order
from instruments.procedures.plan import resolve
from instruments.procedures.schema import parse_procedure
from instruments.procedures.shipped import SHIPPED
from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.neware import NewareTwin
from tests.instruments.neware.lab import DRAIN, FILL, LIMITS, REST, SPEC, Clock, cell, lab_file, loop


def shipped(name):
    return resolve(parse_procedure(SHIPPED[name][1]), LIMITS)


def resolved(text):
    return LabProcedure("ours", text).resolve(LIMITS)


def values(element):
    return {one.tag: one.get("Value") for one in element}


def test_our_file_holds_the_limits_of_the_type_in_newares_units():
    config = parse(programme_of(shipped("capacity"), '<"&>').step_file).find("config")
    protect = {group.tag: values(group) for group in config.find("Whole_Prt/Protect/Main")}
    assert protect == {
        "Volt": {"Lower": "28000", "Upper": "42500"},
        "Curr": {"Lower": "-126000", "Upper": "94500"},
        "Cap": {"Upper": "280800000"},
    }
    steps = config.find("Step_Info")
    assert [step.get("Step_Type") for step in steps] == ["7", "4", "2", "4", "1", "6"]
    settings = [values(step.find("Limit/Main")) for step in steps[:-1]]
    assert settings[0] == {"Curr": "30000", "Volt": "42000", "Stop_Curr": "3000", "Time": "21720000"}
    assert settings[2] == {"Curr": "12000", "Stop_Volt": "30000", "Time": "39720000"}
    assert settings[4] == {"Curr": "30000", "Stop_Volt": "42000", "Time": "2160000"}
    assert config.find("Head_Info/Remark").get("Value") == '<"&>'


@pytest.mark.parametrize("name", ["capacity", "five-rate", "slow-ocv"])
def test_our_files_pass_the_check_of_a_labs(name):
    assert not list(shortfalls(plan := shipped(name)))
    assert resolved(programme_of(plan, "").step_file).peak_a == pytest.approx(plan.peak_a)


@pytest.mark.parametrize("name", ["pulse", "acir-soc", "self-discharge", "screening", "incoming"])
def test_what_needs_the_station_between_steps_is_refused(name):
    assert list(shortfalls(shipped(name)))


def test_our_file_protects_a_battery_that_nobody_watches():
    twin = NewareTwin([leaking := cell()], clock := Clock())
    twin.start("21-1-1", programme_of(shipped("capacity"), "").step_file, "S1")
    leaking.carry = lambda current_a, seconds: None  # A short takes all the charge.
    clock.now_s = 86400
    channel = twin.channel("21-1-1")
    assert (channel.state, channel.current_a) == ("protect", 0) and channel.now.moved_ah == pytest.approx(78, abs=0.1)


def test_a_full_worn_battery_passes_our_file_and_the_guards():
    twin = NewareTwin([SimulatedBattery(SPEC, 60, 0.0025, soc_percent=99)], clock := Clock())
    programme = programme_of(plan := shipped("capacity"), "")
    twin.start("21-1-1", programme.step_file, "S1")
    clock.now_s, judge = 86400, RowGuard(plan, programme.stages)
    for number, row in enumerate(twin.channel("21-1-1").tests[0].rows, start=1):
        judge.judge(judge.place(Row(number, row.step_id, row.step_s, row.voltage_v, row.current_a)))
    assert twin.channel("21-1-1").state == "finish" and judge.action == len(plan.actions) - 1


def test_a_labs_loops_are_unrolled():
    text = decode_step_file(lab_file(REST, FILL, DRAIN, loop(2, 2), REST, loop(1, 2)).encode("gb18030"))
    assert "容量" in text and running_order(read_step_file(text), 100) == [1, 2, 3, 2, 3, 5] * 2
    assert [action.current_a for action in resolved(text).actions[:4]] == [0, 30, -12, 30]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (lab_file((1, {"Curr": 30_000, "Stop_Volt": 42_100})), "goes to 4.21 V, but the battery type allows 3 to 4.2"),
        (lab_file(REST, (2, {"Curr": 30_000, "Stop_Volt": 25_000})), "Step 2 .* goes to 2.5 V"),
        (lab_file((3, {"Curr": 30_000, "Volt": 43_500, "Stop_Curr": 1})), "goes to 4.35 V"),
        (lab_file((1, {"Curr": 91_000, "Stop_Volt": 42_000})), "allows 90 A on charge"),
        (lab_file((2, {"Curr": 121_000, "Stop_Volt": 30_000})), "allows 120 A on discharge"),
        (lab_file((1, {"Curr": 30_000, "Time": 10_000})), "no end voltage, and no protection"),
        (lab_file((2, {"Curr": 30_000, "Time": 10_000})), "no end voltage, and no protection"),
        (
            lab_file((1, {"Curr": 30_000, "Time": 10_000}), volts=(30_000, 42_000)).replace(
                "</Volt>", '</Volt><Delay_Time Value="3600000" />'
            ),
            "no end voltage, and no protection",
        ),
        (lab_file((3, {"Volt": 42_000, "Stop_Curr": 3000})), "no current limit"),
        (lab_file((3, {"Volt": 42_000, "Curr": 3000})), "has no end"),
        (lab_file((2, {"Curr": -30_000, "Stop_Volt": 30_000})), "negative"),
        (lab_file((8, {"Pow": 5})), "step type 8"),
        (lab_file((1, {"Curr": 1, "Stop_Volt": 42_000, "Cnd1": 3})), "has Cnd1"),
        (lab_file((2, DRAIN[1] | {"Rate": 5}), head='<MultCap Value="216000000" />'), "comes to 300 A"),
        (lab_file(DRAIN, head='<Scale Value="1000" />'), "Scale 1000"),
        (lab_file(DRAIN).replace("<Curr", '<Curr Value="1" /><Curr'), "twice"),
        (lab_file(DRAIN, loop(2, 3)), "must loop back"),
        (lab_file(DRAIN, loop(1, 10**12)), "more than 20000 steps"),
        (lab_file(*[REST] * 254), "1 to 254 steps"),
        ("Cycle,Step\n1,1", "not XML"),
        (" " * 500_001, "longer than"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_a_labs_file_is_refused_with_its_cause(text, problem):
    with pytest.raises(InputError, match=problem):
        resolved(text)


def test_a_timed_step_needs_the_protection_that_applies_to_it():
    text = lab_file((1, {"Curr": 30_000, "Time": 10_000}), volts=(28_000, 42_500))
    assert resolved(text).expected_s == 10
    own = '</Limit><Protect><Main><Volt><Upper Value="50000" /></Volt></Main></Protect>'
    with pytest.raises(InputError, match="no protection"):
        resolved(text.replace("</Limit>", own))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 1), st.integers(0, 8), st.text(max_size=3) | st.sampled_from(["9", "00", "-", "nan", "e9", ""]))
def test_no_damaged_file_passes_beyond_the_limits(where, length, inserted):
    text = lab_file(FILL, REST, DRAIN, loop(1, 2))
    at, plan = int(where * len(text)), None
    with suppress(InputError):
        plan = resolved(text[:at] + inserted + text[at + length :])
    if plan:
        assert all(-120 <= action.current_a <= 90 for action in plan.actions)
        assert all(3 <= step.voltage_v <= 4.2 for step in read_step_file(plan.step_file).steps if step.voltage_v)
