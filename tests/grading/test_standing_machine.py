"""Random sequences of what users can do, and of passing time, leave no false certificate and nothing unfit on offer.

The oracle never asks the standing or its reviews. It assesses each battery afresh in a transaction that is rolled
back, and keeps its own notes of what was done. CELLGRADE_TEST_STANDING_EXAMPLES makes the search longer.
"""

import os
from collections import Counter
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cache

import pytest
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.test import Client
from django.utils import timezone
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from cellgrade.corrections import correct_registration
from cellgrade.routing import next_step
from estimation.errors import InputError
from grading.decision.grades import REUSE_GRADES, rank
from grading.evidence import capacity
from grading.models import Battery, BatteryType, Customer, Event, Lot, Measurement
from grading.models.reviews import Review
from grading.services import audit, policies, stock
from grading.services.assessments import assess, override_grade
from grading.services.batteries import disassemble, register_battery, set_status
from grading.services.bulk import record_readings
from grading.services.checklist import record_checklist
from grading.services.evidence import record_check, record_reading, void
from grading.services.lots import save_lot
from grading.services.matching import propose_packs
from grading.services.measurements import correct_test_date, upload_measurements
from grading.services.packs import accept_packs, release_pack
from grading.services.reviews import sweep_reviews
from reports.models import Certificate
from reports.services import confirm_statuses, issue_document, reissue_document, revoke
from tests.grading.exports import discharge_csv
from tests.records import CELL, a_lot, cell_type, graded_battery

EXAMPLES = int(os.environ.get("CELLGRADE_TEST_STANDING_EXAMPLES", 3))
# "inner" arrived in "module".
SERIALS = ("one", "two", "inner", "module")
serials, by_engineer = st.sampled_from(SERIALS), st.booleans()
CHECKS = [
    *({"kind": kind, "passed": passed} for kind in ("visual", "incident", "recall") for passed in (True, False)),
    {"kind": "incoming_voltage", "value": 0.4},
]
READINGS = [
    *(("acir_ohm", ohm) for ohm in (0.003, 0.004, 0.007, 4.0)),
    *(("voltage_v", 0.2), ("self_discharge_percent", 4), ("self_discharge_percent", 12)),
]
TYPE_EDITS = [
    *({"rated_capacity_ah": rated} for rated in (9.5, 10, 11.8)),
    *({"calendar_life_years": years} for years in (None, 3, 3.5)),
    *({"new_acir_ohm": 0.003}, {"max_temperature_c": 22}, {"manufacturer": "Maker"}, {"policy_name": "strict"}),
]
RULES = [
    {},
    {"min_soh_percent": {"A": 95, "B": 70, "C": 60}},
    {"max_test_age_days": 30},
    {"required": ["visual", "incident"]},
    {"outlier_min_peers": 4},
]
export = cache(discharge_csv)


@contextmanager
def rolled_back():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


def get(serial):
    return Battery.objects.get(serial=serial)


def adopt(name, rules):
    policies.adopt_policy(policy=policies.create_policy(name=name, rules=rules, actor=None), actor=None)


def assessed_afresh(battery):
    """None if it cannot be assessed."""
    with rolled_back(), suppress(InputError):
        for part in battery.children.all():
            assess(battery=part, actor=None)
        return assess(battery=get(battery.serial), actor=None)
    return None


class Shop(RuleBasedStateMachine):
    def __init__(self, users, clock, seen):
        super().__init__()
        self.users, self.clock, self.seen = users, clock, seen
        self.revoked, self.apart, self.fresh, self.looked_at = set(), set(), {}, None
        # What each returned battery still owes, and the exports that each has had.
        self.owed, self.uploaded = {}, {serial: {9.0} for serial in SERIALS}
        clock.ahead = timedelta()
        self.example = rolled_back()
        self.example.__enter__()

    def teardown(self):
        self.example.__exit__(None, None, None)

    def attempt(self, service, engineer=True, **arguments):
        """Whether it was accepted."""
        before = dict(Battery.objects.values_list("serial", "status"))
        try:
            service(actor=self.users[engineer], **arguments)
        except (InputError, PermissionDenied, ValidationError):
            return False
        for serial, status in Battery.objects.filter(serial__in=before).values_list("serial", "status"):
            reassembled = (before[serial], status) == ("disassembled", "received")
            if reassembled or before[serial] == "shipped" != status:
                self.owed[serial] = {"inspection", "test"}
            if status == "disassembled":
                self.apart.add(serial)
            elif reassembled:
                self.apart.discard(serial)
        return True

    @rule(days=st.sampled_from([1, 29, 100, 181]))
    def time_passes(self, days):
        self.clock.advance(days)

    @rule()
    def a_worker_sweeps(self):
        sweep_reviews()

    @rule(serial=serials, check=st.sampled_from(CHECKS), engineer=by_engineer)
    def check(self, serial, check, engineer):
        if self.attempt(record_check, engineer, battery=get(serial), **check) and check["kind"] == "visual":
            self.owed.get(serial, set()).discard("inspection")

    @rule(serial=serials, reading=st.sampled_from(READINGS), engineer=by_engineer)
    def read(self, serial, reading, engineer):
        self.attempt(record_reading, engineer, battery=get(serial), kind=reading[0], value=reading[1])

    @rule(serial=serials, reading=st.sampled_from([*READINGS, ("voltage_v", 2.5)]))
    def read_in_bulk_while_no_worker_runs(self, serial, reading):
        self.attempt(record_readings, False, rows=[{"serial": serial, "kind": reading[0], "value": reading[1]}])

    @rule(serial=serials, capacity_ah=st.sampled_from([9.0, 8.9, 7.5, 5.0]))
    def upload(self, serial, capacity_ah):
        if self.attempt(upload_measurements, False, battery=get(serial), files=[("test.csv", export(capacity_ah))]):
            if capacity_ah not in self.uploaded[serial]:
                self.owed.get(serial, set()).discard("test")
            self.uploaded[serial].add(capacity_ah)

    @rule(serial=serials, kind=st.sampled_from(["measurements", "readings", "safetychecks"]), engineer=by_engineer)
    def void_the_last(self, serial, kind, engineer):
        battery = get(serial)
        if evidence := getattr(battery, kind).filter(voided_at=None).last():
            before = assessed_afresh(battery)
            if self.attempt(void, engineer, evidence=evidence, reason="Mistaken") and not engineer:
                after = get(serial).assessment
                assert after.provisional or before.provisional or rank(after.grade) >= rank(before.grade)

    @rule(serial=serials, days_ago=st.sampled_from([0, 60, 400]), engineer=by_engineer)
    def redate(self, serial, days_ago, engineer):
        if test := get(serial).measurements.last():
            taken_at = timezone.now() - timedelta(days=days_ago)
            self.attempt(correct_test_date, engineer, measurement=test, taken_at=taken_at, reason="Slip")

    @rule(
        serial=serials, path=st.lists(st.sampled_from(Battery.Status.values), min_size=1, max_size=2), who=by_engineer
    )
    def change_status(self, serial, path, who):
        for status in path:
            self.attempt(set_status, who, battery=get(serial), status=status, reason="A reason")

    @rule(serial=serials)
    def ship_and_take_back(self, serial):
        self.change_status(serial, ["shipped", "graded"], False)

    @rule()
    def take_the_module_apart(self):
        serial = f"part {Battery.objects.count()}"
        self.attempt(disassemble, False, battery=get("module"), type=cell_type(), serials=[serial])

    @rule(name=st.sampled_from(["cell", "module"]), fields=st.sampled_from(TYPE_EDITS))
    def edit_a_type(self, name, fields):
        kind = BatteryType.objects.get(name=name)
        vars(kind).update(fields)
        self.attempt(audit.save_record, instance=kind)

    @rule(name=st.sampled_from(["default", "strict"]), rules=st.sampled_from(RULES))
    def adopt_a_policy(self, name, rules):
        adopt(name, rules)

    @rule(strict=st.booleans(), engineer=by_engineer)
    def change_the_customer(self, strict, engineer):
        lot = Lot.objects.get()
        lot.customer = Customer.objects.get() if strict else None
        self.attempt(save_lot, engineer, lot=lot)

    @rule()
    def better_peers_arrive(self):
        for _ in range(4):
            peer = register_battery(serial=f"peer {Battery.objects.count()}", type=cell_type(), lot=a_lot(), actor=None)
            self.attempt(record_checklist, battery=peer, acir_ohm=0.003)

    @rule(serial=serials, years=st.sampled_from([1, 5]))
    def correct_its_date(self, serial, years):
        made = timezone.localdate() - timedelta(days=365 * years)
        self.attempt(correct_registration, battery=get(serial), manufactured_on=made, reason="Slip")

    @rule(serial=serials, grade=st.sampled_from(["A", "C", "recycle"]))
    def override(self, serial, grade):
        self.attempt(override_grade, battery=get(serial), grade=grade, reason="Judgement")

    @rule(serial=serials, engineer=by_engineer)
    def assess_and_issue(self, serial, engineer):
        self.attempt(assess, False, battery=get(serial))
        self.issue(serial, engineer, again=False)

    @rule(serial=serials, engineer=by_engineer, again=st.booleans())
    def issue(self, serial, engineer, again):
        issued = self.attempt(reissue_document if again else issue_document, engineer, battery=get(serial))
        if issued and engineer and not get(serial).assessment.provisional:
            self.revoked.discard(serial)

    @rule(serial=serials)
    def revoke(self, serial):
        last = get(serial).certificates.filter(kind="certificate").first()
        if last and self.attempt(revoke, certificate=last, reason="Swollen"):
            self.revoked.add(serial)

    @rule()
    def build_a_pack(self):
        def build(actor):
            proposal = propose_packs(type=cell_type(), series=2, parallel=1, actor=actor)
            for cell in (cell for pack in proposal.packs.all() for cell in pack.cells):
                self.require_fit(get(cell["serial"]), get(cell["serial"]).assessment)
            accept_packs(proposal=proposal, actor=actor)

        self.attempt(build, False)

    @rule()
    def give_up_a_pack(self):
        if pack := Battery.objects.filter(serial__startswith="PACK").first():
            self.attempt(release_pack, pack=pack, reason="Not wanted")

    @rule(serial=serials)
    def scan_it_and_its_certificate(self, serial):
        battery = get(serial)
        if next_step(battery).bin in REUSE_GRADES:
            self.require_fit(battery, battery.assessment)
        document = battery.certificates.filter(kind="certificate").first()
        if document and "Valid certificate" in Client().get(f"/v/{document.token}/").text:
            self.require_fit(battery, document.assessment)

    def moment(self):
        """Every change is audited, so while this is the same no grade can differ."""
        return Event.objects.exclude(kind="certificate.flagged").count(), timezone.localdate()

    def require_fit(self, battery, stated):
        if (key := (battery.pk, self.moment())) not in self.fresh:
            self.fresh[key] = assessed_afresh(battery)
        fresh = self.fresh[key]
        assert fresh and battery.serial not in self.revoked | self.apart
        assert not Measurement.objects.filter(pk__in=[one["id"] for one in stated.inputs["measurements"]]).exclude(
            voided_at=None
        )
        assert stated.inputs["spec"]["rated_ah"] == battery.type.rated_capacity_ah
        if stated.grade == "recycle":
            assert fresh.grade == "recycle"
            return
        assert not fresh.provisional and rank(fresh.grade) <= rank(stated.grade)
        assert battery.status not in ("quarantined", "recycled") and not self.owed.get(battery.serial)
        assert not battery.children.filter(status__in=["quarantined", "recycled"])
        if "shipped" not in (battery.status, battery.parent and battery.parent.status):
            newest = battery.measurements.filter(voided_at=None).latest("taken_at").taken_at
            assert (timezone.localdate() - timezone.localdate(newest)).days <= fresh.policy.rules["max_test_age_days"]

    @invariant()
    def the_lists_tell_the_truth(self):
        """Looking is undone, so that reviews stay as out of date as they would be with nobody watching."""
        looked_at, self.looked_at = self.looked_at, (self.moment(), list(Review.objects.order_by("pk").values()))
        if looked_at == self.looked_at:
            return
        with rolled_back():
            documents = list(Certificate.objects.filter(kind="certificate", status="valid"))
            confirm_statuses(documents)
        with rolled_back():
            on_offer = list(stock.for_sale())
        for battery in on_offer:
            assert battery.status == "graded" and battery.grade in REUSE_GRADES
            assert battery.serial != "inner" or "module" in self.apart
            assert not battery.memberships.filter(released_at=None)
        valid = [(document.battery, document.assessment) for document in documents if document.status == "valid"]
        for battery, stated in {*valid, *((battery, battery.assessment) for battery in on_offer)}:
            self.require_fit(battery, stated)
        self.seen.update(valid=len(valid), flagged=len(documents) - len(valid), on_offer=len(on_offer), states=1)


def stock_the_shop():
    adopt("default", {"outlier_min_peers": 4})
    adopt("strict", RULES[1])
    Customer.objects.create(name="Strict", policy_name="strict")
    made = timezone.localdate() - timedelta(days=1000)
    module = graded_battery("module", type=BatteryType.objects.create(name="module", level="module", **CELL))
    record_check(battery=module, kind="insulation", value=5e8, actor=None)
    for serial in SERIALS[:3]:
        graded_battery(serial, manufactured_on=made, parent=module if serial == "inner" else None)
    for serial in SERIALS:
        issue_document(battery=get(serial), actor=None)


@pytest.mark.timeout(100 * EXAMPLES)
def test_no_sequence_leaves_a_false_certificate_or_an_unfit_offer(operator, engineer, clock, unprinted, monkeypatch):
    # The same few files come back under a few types, more than the service keeps analyses for.
    monkeypatch.setattr(capacity, "_analyse", cache(capacity._analyse.__wrapped__))
    stock_the_shop()
    seen = Counter()
    shop = seed(14)(lambda: Shop((operator, engineer), clock, seen))
    search = settings(max_examples=EXAMPLES, stateful_step_count=12, phases=[Phase.generate])
    run_state_machine_as_test(shop, settings=search)
    print(seen)
    assert seen["valid"] and seen["on_offer"] and seen["flagged"]
