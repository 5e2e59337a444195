"""`recompute` forgives a processor's rounding, and nothing that a reader of the result would notice."""

import copy

from grading.models import Battery
from grading.services.measurements import upload_measurements
from grading.services.recomputing import recomputed
from tests.grading.exports import discharge_csv
from tests.records import graded_battery

EDITS = {
    ("grade",): "B",
    ("provisional",): True,
    ("soh_percent",): 90.5,
    ("soh_uncertainty_percent",): 0.1,
    ("soh_low_percent",): 89.9,
    ("energy_wh",): 36,
    ("uses",): ["vehicle"],
    ("tested_on",): "2020-01-01",
    ("simulated",): True,
    ("gates", 1, "passed"): True,
    ("resistances", 0, "ohm"): 0.003,
    ("discharges", 0, "capacity_ah"): 9.2,
    ("ocv", "voltage_v", 3): 4.0,
}


def test_it_names_each_figure_that_was_changed(db):
    battery = graded_battery()
    upload_measurements(battery=battery, files=[("fast.csv", discharge_csv(8.9, current_a=-5))], actor=None)
    assessment = battery.assessment
    stored, missed = assessment.result, []
    assessment.result = stored | {"energy_wh": stored["energy_wh"] * 1.0001}
    assert vars(recomputed(assessment)) == {"of_grade": (), "of_figures": ()}
    assessment.result = copy.deepcopy(stored)
    for (*path, last), value in EDITS.items():
        holder = assessment.result
        for key in path:
            holder = holder[key]
        holder[last] = value
    found = recomputed(assessment)
    for name, *_ in EDITS:
        missed += [] if any(line.startswith(name) for line in (*found.of_grade, *found.of_figures)) else [name]
    assert not missed and found.of_grade[0].startswith("grade")


def test_it_finds_a_grade_that_was_changed_in_the_list_alone(db):
    Battery.objects.filter(pk=graded_battery(capacity_ah=7.5).pk).update(grade="A")
    assert recomputed(Battery.objects.get().assessment).of_grade == ("battery.grade: stored 'A', now 'B'",)
