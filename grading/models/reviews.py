from django.db import models
from django.db.models import Case, F, Q, When
from django.utils import timezone

from estimation.version import VERSION


class Review(models.Model):
    """A battery's standing as last worked out, so that lists need not work it out again.

    It counts only while what it was drawn from is unchanged: see `up_to_date`.
    """

    battery = models.OneToOneField("grading.Battery", models.CASCADE, primary_key=True, related_name="review")
    assessment = models.ForeignKey("grading.Assessment", models.CASCADE, related_name="+", db_index=False)
    type_revision = models.CharField(max_length=32, blank=True)
    lot_revision = models.CharField(max_length=32, blank=True)
    software_version = models.CharField(max_length=40)
    good_until = models.DateField(help_text="The last day before time alone may change it.")
    stands = models.BooleanField()
    loose = models.BooleanField(help_text="It is in no module or pack.")
    in_doubt = models.BooleanField(help_text="Its final grade, or a document that is still valid, is not supported.")
    doubts = models.JSONField(default=list)
    inherited = models.JSONField(default=list, help_text="Codes of doubts that came with an upgrade, and flag nothing.")

    class Meta:
        indexes = [
            models.Index(fields=["-battery"], condition=models.Q(in_doubt=True), name="review_in_doubt"),
            models.Index(fields=["good_until"], name="review_good_until"),
        ]

    def __str__(self) -> str:
        return f"Review of {self.battery}"


class ReviewSweep(models.Model):
    """How far the search for reviews that are out of date has got. There is one row."""

    basis = models.CharField(max_length=64, help_text="A digest of the day, the version and every revision.")
    reached = models.BigIntegerField(null=True, help_text="The last battery id searched. Empty once all have been.")

    def __str__(self) -> str:
        return "Sweep of reviews"


def up_to_date() -> Q:
    """A filter for the batteries whose review is still valid."""
    same_lot = Q(lot=None) | Q(review__lot_revision=F("lot__revision"))
    unchanged = same_lot & Q(
        review__assessment=F("assessment"),
        review__type_revision=F("type__revision"),
        review__software_version=VERSION,
        review__good_until__gte=timezone.localdate(),
    )
    # As a bare condition, PostgreSQL expects one row in a million to meet it, and plans joins that take minutes.
    return Q(Case(When(unchanged, then=True), default=False))


def out_of_date() -> Q:
    return Q(assessment__isnull=False) & ~up_to_date()
