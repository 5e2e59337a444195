"""Policies, the assessments made under them, and their approval."""

from typing import Any

from django.db import models

from grading.decision.rules import Rules, parse_rules
from grading.errors import Conflict
from grading.models.base import AppendOnly, as_validation_error
from grading.models.batteries import GRADE_CHOICES, Battery, validate_code

DEFAULT_POLICY_NAME = "default"


class Policy(models.Model):
    """One version of a named set of rules. The version adopted last is the one in force."""

    name = models.CharField(max_length=100, default=DEFAULT_POLICY_NAME, validators=[validate_code])
    version = models.PositiveIntegerField(editable=False)
    rules = models.JSONField(blank=True, default=dict)
    note = models.TextField(blank=True, help_text="What this version changes, and why.")
    created_at = models.DateTimeField(auto_now_add=True)
    adopted_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        verbose_name_plural = "policies"
        ordering = ["name", "-version"]
        constraints = [models.UniqueConstraint(fields=["name", "version"], name="policy_version_once")]

    def __str__(self) -> str:
        return f"{self.name} v{self.version}"

    def save(self, *args: Any, **kwargs: Any) -> None:
        if kwargs.get("update_fields") != ["adopted_at"] and self.frozen:
            raise Conflict(f"Policy {self} has been adopted and is frozen. Save the change as a new version.")
        super().save(*args, **kwargs)

    @property
    def frozen(self) -> bool:
        return not self._state.adding and self.adopted_at is not None

    def clean(self) -> None:
        # Stored in full, so that a later change of a default cannot alter this version.
        with as_validation_error("rules"):
            self.rules = self.parsed_rules().model_dump(mode="json")

    def parsed_rules(self) -> Rules:
        return parse_rules(self.rules)


class Assessment(AppendOnly):
    """A grade with everything it was drawn from. New evidence or an override makes a new one."""

    battery = models.ForeignKey(Battery, models.PROTECT, related_name="assessments")
    policy = models.ForeignKey(Policy, models.PROTECT, related_name="assessments")
    grade = models.CharField(max_length=10, choices=GRADE_CHOICES, blank=True, help_text="Empty: cannot tell yet.")
    provisional = models.BooleanField()
    simulated = models.BooleanField()
    soh_percent = models.FloatField("SOH (%)", null=True)
    capacity_ah = models.FloatField("capacity (Ah)", null=True)
    acir_ohm = models.FloatField("1 kHz resistance (Ω)", null=True)
    inputs = models.JSONField(help_text="The evidence used, with its hashes: enough to compute the result again.")
    result = models.JSONField()
    software_version = models.CharField(max_length=40)
    created_at = models.DateTimeField(auto_now_add=True, db_index=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Assessment {self.pk} of {self.battery}"


class Approval(AppendOnly):
    """A named person's release of a final assessment."""

    assessment = models.OneToOneField(Assessment, models.PROTECT, related_name="approval")
    approved_by = models.CharField(max_length=300)
    approved_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"Approved by {self.approved_by}"
