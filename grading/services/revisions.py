"""Changes that bear on the standing of many batteries at once, and make their reviews out of date.

They are caught as their records are saved, so that the API, the admin and the command line cannot differ.
"""

from itertools import zip_longest
from typing import Any
from uuid import uuid4

from django.db.models import Q, QuerySet
from django.db.models.signals import post_save
from django.dispatch import receiver

from grading.decision.grades import REUSE_GRADES, rank
from grading.decision.rules import Rules
from grading.evidence.peers import LotStatistics
from grading.models import Assessment, Battery, BatteryType, Customer, Lot, Policy
from grading.models.assessments import DEFAULT_POLICY_NAME
from grading.models.batteries import Level
from grading.models.screening import ScreeningModel
from grading.prepared import prepared
from grading.services import reviews
from grading.services.batteries import holders_of
from grading.services.peers import Figures, peers_as_assessed
from grading.services.task_queue import send_on_commit

Fields = frozenset[str] | None
_NO_GRADE_RESTS_ON = {"name", "manufacturer", "nominal_capacity_ah", "mass_kg", "has_own_protection"}


def _revise(records: QuerySet[Any], batteries: QuerySet[Battery]) -> None:
    """Gives the records a new revision, and so too the types of the modules and packs that hold those batteries."""
    revision = uuid4().hex
    records.update(revision=revision)
    for _ in Level.values[1:]:
        built = batteries.filter(memberships__released_at=None).values("memberships__pack")
        batteries = Battery.objects.filter(Q(pk__in=batteries.values("parent")) | Q(pk__in=built))
        BatteryType.objects.filter(pk__in=batteries.values("type")).update(revision=revision)
    send_on_commit(reviews.sweep_reviews)


def _revise_types(types: QuerySet[BatteryType]) -> None:
    _revise(types, Battery.objects.filter(type__in=types))


def revise_lots(lots: QuerySet[Lot]) -> None:
    _revise(lots, Battery.objects.filter(lot__in=lots))


@receiver(post_save, sender=BatteryType)
def _type_saved(instance: BatteryType, created: bool, update_fields: Fields, **_: Any) -> None:
    if not created and not (update_fields and update_fields <= _NO_GRADE_RESTS_ON):
        # Its limits are also held against the parts of its batteries.
        inside = Q(parent__type=instance) | Q(parent__parent__type=instance) | Q(memberships__pack__type=instance)
        of_parts = [] if instance.level == Level.CELL else Battery.objects.filter(inside).values_list("type", flat=True)
        _revise_types(BatteryType.objects.filter(Q(pk=instance.pk) | Q(pk__in=of_parts)))


@receiver(post_save, sender=Lot)
def _lot_saved(instance: Lot, created: bool, update_fields: Fields, **_: Any) -> None:
    if not created and "customer" in (update_fields or ["customer"]):
        revise_lots(Lot.objects.filter(pk=instance.pk))


@receiver(post_save, sender=Customer)
def _customer_saved(instance: Customer, created: bool, update_fields: Fields, **_: Any) -> None:
    if not created and "policy_name" in (update_fields or ["policy_name"]):
        revise_lots(instance.lots.all())


@receiver(post_save, sender=Policy)
def _policy_saved(instance: Policy, **_: Any) -> None:
    if instance.adopted_at is not None:
        names = [instance.name, ""] if instance.name == DEFAULT_POLICY_NAME else [instance.name]
        _revise_types(BatteryType.objects.filter(policy_name__in=names))
        revise_lots(Lot.objects.filter(customer__policy_name=instance.name))


@receiver(post_save, sender=ScreeningModel)
def _screening_model_saved(instance: ScreeningModel, **_: Any) -> None:
    if instance.activated_at is not None:
        _revise_types(BatteryType.objects.filter(pk=instance.type_id))


@receiver(post_save, sender=Battery)
def _battery_saved(instance: Battery, created: bool, **_: Any) -> None:
    if created:
        reviews.review_holders_soon([instance])


def _bounds_of_the_rest(figures: Figures, rules: Rules) -> tuple[float | None, float | None]:
    """The lowest SOH and highest AC-IR that are no outliers, where there are enough peers to tell.

    A battery is judged against the others, and for any outlier those have the statistics of all but the worst.
    """
    sohs = sorted(soh for soh, _ in figures if soh is not None)[1:]
    acirs = sorted(acir for _, acir in figures if acir is not None)[:-1]
    peers = LotStatistics.of(list(zip_longest(sohs, acirs))) or LotStatistics()
    soh_percent = acir_ohm = None
    if peers.median_soh_percent and peers.count >= rules.outlier_min_peers:
        soh_percent = peers.median_soh_percent - peers.soh_tolerance_points(rules)
    if peers.median_acir_ohm and peers.acir_count >= rules.outlier_min_peers:
        acir_ohm = peers.median_acir_ohm + peers.acir_tolerance_ohm(rules)
    return soh_percent, acir_ohm


@prepared
def _standing_outliers(
    lot_id: int, type_id: int, soh_percent: float | None, acir_ohm: float | None
) -> QuerySet[Battery]:
    """A bound that is None matches nothing."""
    far = Q(soh_percent__lt=soh_percent) | Q(assessment__acir_ohm__gt=acir_ohm)
    return Battery.objects.filter(far, lot=lot_id, type=type_id, grade__in=REUSE_GRADES, review__stands=True)


def follow_peer_assessment(assessment: Assessment, **_: Any) -> None:
    """Schedules a review of the batteries in the lot that these new figures may have made outliers."""
    battery, rules = assessment.battery, assessment.policy.parsed_rules()
    if battery.lot_id is None or not assessment.inputs["peers"]:
        return
    bounds = _bounds_of_the_rest([(assessment.soh_percent, assessment.acir_ohm), *peers_as_assessed(battery)], rules)
    if bounds != (None, None):
        found = _standing_outliers(battery.lot_id, battery.type_id, *bounds)
        outliers = [one for one in found if rank(one.grade) < rank(rules.outlier_cap) and one.pk != battery.pk]
        reviews.review_soon(one.pk for outlier in outliers for one in (outlier, *holders_of(outlier)))
