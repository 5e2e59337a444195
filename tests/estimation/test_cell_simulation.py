import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import interpn

from estimation.cell.diffusion import Diffusion
from estimation.cell.files import from_document, from_json, to_document, to_json
from estimation.cell.model import Thermal
from estimation.cell.packs import Pack, compose, predict_pack
from estimation.cell.profiles import Profile, follow
from estimation.cell.resistances import compare_with_meter, dcr_10s_ohm, dcr_two_tier_ohm, impedance_ohm, pulse_limit
from estimation.cell.runtime import runtime
from estimation.cell.simulator import simulate
from estimation.cell.stepper import SteppedCell
from estimation.cell.tables import Circuit
from estimation.cell.thevenin import thevenin_parameters
from estimation.cell.typical import typical_model
from estimation.errors import InputError
from estimation.spec import CHEMISTRIES, CellSpec
from tests.estimation.made_logs import KNOWN, R0_OHM, R1_OHM, TAU_S, discharge, drive

# With every optional part: hysteresis, a thermal mass, diffusion and a saturating pair.
RICH = replace(typical_model(CellSpec.create(10, "lfp")), diffusion=Diffusion(2000, 3000, 0.5))
RICH = replace(RICH, circuit=replace(RICH.circuit, saturation_v=0.01))
LOAD = drive(noise_v=0).take(slice(600))


def test_the_simulator_matches_an_independent_recursion():
    log = discharge(1, noise_v=0)
    assert simulate(KNOWN, log.time_s, current_a=log.current_a).voltage_v == pytest.approx(log.voltage_v, abs=1e-9)


def test_the_stepper_and_a_pack_of_equal_cells_agree_with_the_simulator():
    run = simulate(RICH, LOAD.time_s, current_a=LOAD.current_a, initial_soc_percent=60)
    cell, stepped_v = SteppedCell(RICH, 60), []
    for current_a, seconds in zip(LOAD.current_a, np.diff(LOAD.time_s, prepend=0), strict=True):
        cell.carry(current_a, seconds)
        stepped_v.append(cell.source_v + current_a * cell.r0_ohm)
    assert stepped_v == pytest.approx(run.voltage_v, abs=0.001)
    for pack in (compose(RICH, 3, 2), Pack.create(RICH, np.full((3, 2), 10))):
        whole = simulate(pack, LOAD.time_s, current_a=2 * LOAD.current_a, initial_soc_percent=60)
        assert whole.voltage_v == pytest.approx(3 * run.voltage_v, abs=1e-6)
        assert whole.temperature_c == pytest.approx(run.temperature_c)


def test_a_saturating_pair_follows_its_equation_over_steps_of_any_length():
    model = replace(KNOWN, circuit=replace(KNOWN.circuit, saturation_v=0.005))
    time_s, current_a, pair_v = np.array([0, 0.1, 5, 500, 505, 520, 600]), np.array([0, -30, -30, -10, 40, 0, 0]), [0.0]
    for seconds, now_a in zip(np.diff(time_s), current_a[1:], strict=True):
        solved = solve_ivp(
            lambda _, v, a: (a * R1_OHM - 0.005 * np.sinh(v / 0.005)) / TAU_S,
            (0, seconds), pair_v[-1:], "Radau", args=(now_a,), rtol=1e-7, atol=1e-9,
        )  # fmt: skip
        pair_v.append(solved.y[0, -1])
    run = simulate(model, time_s, current_a=current_a)
    assert run.voltage_v - model.ocv.at(run.soc_percent) - R0_OHM * current_a == pytest.approx(pair_v, abs=1e-6)
    assert -10 * model.circuit.settled_at(50, 25, -10)[0][1] == pytest.approx(pair_v[3], abs=1e-6)


def test_diffusion_settles_at_the_lag_of_a_sphere():
    time_s = np.linspace(0, 3000, 100)
    lag = RICH.diffusion.lag_percent(
        np.diff(time_s, prepend=time_s[0]), np.full(100, -10.0 / RICH.capacity_ah), np.full(100, 25.0)
    )
    assert lag[-1] == pytest.approx(-100 * 2000 / 15 / 3600)


def test_a_power_profile_draws_that_power_and_warms_the_cell():
    run = simulate(replace(KNOWN, thermal=Thermal(10, 0.5)), np.arange(1000.0), power_w=-40, ambient_c=10)
    assert run.voltage_v * run.current_a == pytest.approx(-40, rel=1e-5)
    heat_w = run.current_a[-1] * (run.voltage_v[-1] - KNOWN.ocv.at(run.soc_percent[-1]))
    assert run.temperature_c[-1] == pytest.approx(10 + heat_w / 0.5, abs=0.02)


def test_a_gap_is_a_rest_unless_the_load_carries_on():
    time_s, volts = np.r_[0:10, 1000:1010].astype(float), np.full(20, 4.0)
    for after_a, seconds in ((-10.0, 1009), (0.0, 9)):
        run, summary = follow(KNOWN, Profile(time_s, np.repeat([-10.0, after_a], 10), measured_v=volts))
        assert run.soc_percent[-1] == pytest.approx(100 - seconds / 36)
        assert "1 gaps" in summary["warnings"][-1]


def test_runtime_ends_where_the_discharge_does():
    log = discharge(1, 0.5, noise_v=0)
    found = runtime(KNOWN, current_a=10)
    assert found.ended_by == "cut-off voltage"
    assert found.runtime_s == pytest.approx(log.time_s[log.current_a < 0][-1] - 60, abs=1)
    by_power = runtime(KNOWN, power_w=20, initial_soc_percent=90, final_soc_percent=20)
    assert (by_power.ended_by, by_power.delivered_ah) == ("SOC limit", pytest.approx(7))
    assert by_power.delivered_wh == pytest.approx(20 * by_power.runtime_s / 3600)
    assert runtime(KNOWN, power_w=800, cut_off_v=0.5).ended_by == "power limit"


@pytest.mark.parametrize(
    ("stored", "expected"), [([24, 26.5], [24, 26.5]), ([24, 10**400], None), ([24.0], None), (None, None)]
)
def test_a_tested_range_may_be_written_in_whole_numbers(stored, expected):
    """Many JSON tools write 24.0 as 24."""
    model = from_json(to_json(replace(KNOWN, fit={"tested": {"temperature_c": stored}})))
    assert model.tested("temperature_c") == expected


def test_runtime_warns_outside_what_was_tested():
    model = replace(KNOWN, fit={"tested": {"current_a": [-5.0, 0.0], "temperature_c": [24.0, 26.0]}})
    assert runtime(model, current_a=5).warnings == []
    assert len(runtime(model, current_a=20, ambient_c=-10).warnings) == 2


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_typical_model_holds_its_capacity(chemistry):
    model = typical_model(CellSpec.create(50, chemistry, 4), 80, 0.004)
    assert runtime(model, current_a=10).delivered_ah == pytest.approx(40, rel=0.01)
    assert model.circuit.at(50)[0][0] == pytest.approx(0.004)


def test_standard_resistances_and_power():
    ten_s_ohm = R0_OHM + R1_OHM * (1 - np.exp(-10 / TAU_S)) + 0.0098 / 36
    assert dcr_10s_ohm(KNOWN, 80) == pytest.approx(ten_s_ohm)
    assert R0_OHM < dcr_two_tier_ohm(KNOWN, 80) < 1.06 * R0_OHM
    current_a, power_w = pulse_limit(KNOWN, 80)
    assert (current_a, power_w) == pytest.approx(((3.994 - 3) / ten_s_ohm, 3 * current_a), rel=1e-3)


def test_three_of_the_papers_cells_in_parallel_match_its_meter():
    cell = replace(KNOWN, circuit=Circuit.from_impedance([50], [1], [1.605e-3, 1e-3], [20]))
    group_ohm = abs(impedance_ohm(compose(cell, 1, 3)))
    assert compare_with_meter(group_ohm, 0.5e-3) == (pytest.approx(1.07), None)
    pack = Pack.create(cell, np.full((9, 3), 10), connection_ohm=3e-4)
    assert abs(pack.impedance_ohm()) == pytest.approx(9 * (group_ohm + 1e-4))
    assert "bad contact" in compare_with_meter(3e-3, 1e-3, normal_ratio=1.4)[1]


def test_parallel_cells_share_by_conductance_at_first():
    pack = Pack.create(KNOWN, [[10, 10]], [[R0_OHM, 3 * R0_OHM]])
    assert simulate(pack, [0.0], current_a=-8).peak_cell_current_a == pytest.approx([6])


def test_the_weak_or_unbalanced_group_limits_a_pack():
    cells_ah, cells_ohm = [[10, 9], [8, 9], [10, 10]], [[0.004, 0.006], [0.007, 0.004], [0.004, 0.004]]
    quick = predict_pack(KNOWN, cells_ah, cells_ohm, c_rate=0.5, connection_ohm=0.001)
    stepped = runtime(Pack.create(KNOWN, cells_ah, cells_ohm, 0.001), current_a=8.5)
    assert quick.limiting_group == stepped.limiting_group == 2
    assert (quick.usable_ah, quick.usable_wh) == pytest.approx((stepped.delivered_ah, stepped.delivered_wh), rel=0.002)
    unbalanced = predict_pack(KNOWN, cells_ah, imbalance_percent=[0, 0, 30])
    assert (unbalanced.limiting_group, unbalanced.usable_ah) == (3, pytest.approx(14, rel=0.005))


def test_a_model_survives_its_file():
    assert to_document(from_json(to_json(RICH))) == to_document(RICH)


def test_a_file_may_share_one_impedance_table_among_the_elements():
    circuit = {"soc_percent": [0, 100], "impedance_ohm": [0.02, 0.01], "shares": [0.5, 0.3, 0.2], "tau_s": [5, 90]}
    model = from_document(to_document(KNOWN) | {"circuit": circuit})
    assert model.circuit.at(100)[0] == pytest.approx([0.005, 0.003, 0.002])
    with pytest.raises(InputError, match="must sum to 1"):
        from_document(to_document(KNOWN) | {"circuit": circuit | {"shares": [0.5, 0.3]}})


@pytest.mark.parametrize(
    ("part", "key", "value", "cause"),
    [
        (None, "version", 2, "version 2"),
        (None, "capacity_ah", -1, "capacity_ah must be above 0"),
        (None, "circuit", None, "circuit is missing"),
        ("ocv", "voltage_v", [3, 4], "ocv.voltage_v must have the shape"),
        ("circuit", "tau_s", "long", "circuit.tau_s must hold numbers"),
        ("circuit", "saturation_v", 0, "circuit.saturation_v must hold numbers from"),
        ("circuit", "saturation_v", [1, 2], "circuit.saturation_v must be one number"),
        ("spec", "chemistry", "lead", "Unknown chemistry"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(part, key, value, cause):
    document = to_document(RICH)
    (document[part] if part else document)[key] = value
    with pytest.raises(InputError, match=f"m.json.*{cause}"):
        from_document(document, "m.json")


def test_the_thevenin_export_has_pybamms_signs_and_units():
    circuit = Circuit(
        np.array([50.0]), np.reshape([4e-3, 2e-3, 3e-3, 3e-3], (2, 1, 2, 1)), np.full((1, 1, 2, 1), 30.0),
        current_a=np.array([-1.0, 1.0]),
    )  # fmt: skip
    exported = json.loads(json.dumps(thevenin_parameters(replace(KNOWN, circuit=circuit))))
    tables = {table["name"]: (table["axes"], np.array(table["values"])) for table in exported["tables"]}
    assert interpn(*tables["R0 [Ohm]"], [[25, 5, 0.3], [25, -5, 0.3]]) == pytest.approx([4e-3, 2e-3])
    assert interpn(*tables["C1 [F]"], [25, 5, 0.3]) == pytest.approx([1e4])
    assert interpn(*tables["Open-circuit voltage [V]"], [0.5]) == pytest.approx([3.7])
    assert thevenin_parameters(RICH)["options"] == {"number of rc elements": 6}
    assert thevenin_parameters(RICH)["saturation"]["element"] == 2 and "saturation" not in exported
