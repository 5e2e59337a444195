"""Learning a screening model from the batteries of a type whose SOH this site has measured."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import compress

from django.db.models import QuerySet

from estimation.screening.curve_model import MOST_CURVES, CurveModel, cross_validate_curves, train_on_curves
from estimation.screening.model import Model, require_enough, train, usable_for_training
from estimation.screening.sweeps import SETTLING_S, CurveTest
from estimation.screening.validation import Accuracy, learning_curve
from grading.models import Assessment, Battery, BatteryType, Measurement
from grading.models.evidence import Source
from grading.services.estimates import capacity_tests
from grading.services.policies import policy_for
from grading.services.pulse_tests import (
    MAY_HOLD_PULSES,
    SAME_STATE_WITHIN,
    acir_near,
    as_arrays,
    pulse_tests_of,
)
from grading.services.responses import CURVE_MINUTES, curve_response
from grading.services.verification import (
    DAY_CHECKS,
    REFERENCE_CELLS,
    conditions_name,
    day_of,
    session_name,
    setup_of,
)


@dataclass(frozen=True)
class Training:
    trained: Model | CurveModel
    learning_curve: list[Accuracy]
    measurements: list[Measurement]
    temperatures_c: list[float | None]

    @property
    def setups(self) -> list[str]:
        """The set-ups and sessions in which it was trained on enough batteries to need no verification."""
        tests = zip(self.measurements, self.temperatures_c, strict=True)
        in_sessions = {(self._session(test, temperature_c), test.battery_id) for test, temperature_c in tests}
        in_setups = {(setup_of(test), test.battery_id) for test in self.measurements}
        return sorted(_with_at_least(REFERENCE_CELLS, in_setups) + _with_at_least(DAY_CHECKS, in_sessions))

    def _session(self, test: Measurement, temperature_c: float | None) -> str:
        acir = acir_near(test) if self.trained.uses_acir else None
        return session_name(setup_of(test), day_of(test), conditions_name(temperature_c, acir))


def _with_at_least(count: int, names_and_batteries: set[tuple[str, int]]) -> list[str]:
    return [name for name, found in Counter(name for name, _ in names_and_batteries).items() if found >= count]


def measured_soh(assessment: Assessment | None) -> float | None:
    """The SOH, if this site measured it and it is neither held nor understated."""
    if assessment is None or any(
        assessment.result.get(key) for key in ("soh_estimated", "holds", "understated_because")
    ):
        return None
    supplied = any(test["source"] == Source.CUSTOMER for test in assessment.inputs["measurements"])
    return None if supplied else assessment.soh_percent


def candidates(type: BatteryType, simulated: bool, *, with_pulses: bool) -> QuerySet[Battery]:
    measured = type.batteries.filter(pk__in=capacity_tests().filter(simulated=simulated).values("battery"))
    pulsed = Measurement.objects.filter(MAY_HOLD_PULSES, simulated=simulated).values("battery")
    return measured.filter(pk__in=pulsed) if with_pulses else measured


def _labelled(batteries: QuerySet[Battery], simulated: bool) -> Iterator[tuple[Battery, float, list[dict]]]:
    """Each with its SOH, and the capacity tests that gave it."""
    for battery in batteries.select_related("assessment", "type").iterator():
        if battery.assessment and (soh_percent := measured_soh(battery.assessment)) is not None:
            labels = battery.assessment.inputs["measurements"]
            if all(label["simulated"] == simulated for label in labels):
                yield battery, soh_percent, labels


def _limits_percent(battery: Battery) -> list[float]:
    limits = policy_for(battery).parsed_rules().min_soh_percent
    return [limits.A, limits.B, limits.C]


def train_pulse_model(type: BatteryType, simulated: bool) -> Training:
    examples = [
        (test, soh_percent)
        for battery, soh_percent, labels in _labelled(
            candidates(type, simulated, with_pulses=True).order_by("id"), simulated
        )
        for test in pulse_tests_of(battery)
        if not test.flaw
        and test.measurement.simulated == simulated
        and test.measurement.source != Source.CUSTOMER
        and abs(test.measurement.taken_at - datetime.fromisoformat(labels[-1]["taken_at"])) <= SAME_STATE_WITHIN
    ]
    tests = as_arrays([test for test, _ in examples], [soh_percent for _, soh_percent in examples])
    used = [test for test, _ in compress(examples, usable_for_training(tests))]
    trained, curve = train(tests), learning_curve(tests, _limits_percent(used[-1].measurement.battery))
    return Training(trained, curve, [test.measurement for test in used], [test.temperature_c for test in used])


def train_curve_model(type: BatteryType, simulated: bool) -> Training:
    """From the newest batteries' capacity tests."""
    tests, logs, temperatures_c = [], [], []
    for battery, soh_percent, labels in _labelled(
        candidates(type, simulated, with_pulses=False).order_by("-id"), simulated
    ):
        for log in battery.measurements.filter(pk__in=[label["id"] for label in labels]):
            if (found := curve_response(log)) and not found.flaw:
                # Each charge begins somewhere else, where its settling would pass for the curve's own shape.
                sweeps = tuple(one.between(SETTLING_S * (one.current_a > 0), one.duration_s) for one in found.sweeps)
                tests.append(
                    CurveTest(battery.serial, "", sweeps, type.rated_capacity_ah, acir_near(log).ohm, soh_percent)
                )
                logs.append(log)
                temperatures_c.append(found.temperature_c)
        if len(tests) >= MOST_CURVES:
            break
    require_enough(len({test.serial for test in tests}), needed="a two-stage test or another at 1C")
    accuracy = cross_validate_curves(tests, CURVE_MINUTES, _limits_percent(logs[0].battery))
    return Training(train_on_curves(tests, CURVE_MINUTES), [accuracy], logs, temperatures_c)
