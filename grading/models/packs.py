"""Packs proposed from graded stock, and the cells of those that were accepted."""

from django.db import models

from grading.models.base import AppendOnly
from grading.models.batteries import Battery, BatteryType, Lot


class PackProposal(AppendOnly):
    """One matching of the stock as it stood. It reserves nothing until its packs are accepted."""

    type = models.ForeignKey(BatteryType, models.PROTECT, related_name="pack_proposals")
    lot = models.ForeignKey(Lot, models.PROTECT, null=True, blank=True, related_name="pack_proposals")
    series = models.PositiveSmallIntegerField()
    parallel = models.PositiveSmallIntegerField()
    criteria = models.JSONField(help_text="The tolerances, and which stock was offered.")
    simulated = models.BooleanField()
    basis = models.TextField(help_text="What the resistances are, and what the predictions rest on.")
    leftovers = models.JSONField(help_text="The serial of each cell that was left, and why.")
    created_at = models.DateTimeField(auto_now_add=True)
    created_by = models.CharField(max_length=300)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Proposal {self.pk}: {self.layout} of {self.type}"

    @property
    def layout(self) -> str:
        return f"{self.series}S{self.parallel}P"


class ProposedPack(AppendOnly):
    mutable_fields = frozenset({"battery"})

    proposal = models.ForeignKey(PackProposal, models.PROTECT, related_name="packs")
    number = models.PositiveIntegerField()
    cells = models.JSONField(help_text="The pick list, with the assessment that each cell was matched on.")
    prediction = models.JSONField()
    battery = models.OneToOneField(
        Battery, models.PROTECT, null=True, blank=True, related_name="proposed_as", help_text="Set once accepted."
    )

    class Meta:
        ordering = ["proposal", "number"]
        constraints = [models.UniqueConstraint(fields=["proposal", "number"], name="pack_number_once")]

    def __str__(self) -> str:
        return f"Pack {self.number} of proposal {self.proposal_id}"


class PackMember(AppendOnly):
    """A cell's place in a pack built here. `Battery.parent` remains the pack that it arrived in."""

    mutable_fields = frozenset({"released_at"})

    pack = models.ForeignKey(Battery, models.PROTECT, related_name="members")
    cell = models.ForeignKey(Battery, models.PROTECT, related_name="memberships")
    group = models.PositiveSmallIntegerField(help_text="Its parallel group, from 1.")
    released_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["group", "id"]
        constraints = [
            models.UniqueConstraint(fields=["cell"], condition=models.Q(released_at=None), name="cell_in_one_pack")
        ]

    def __str__(self) -> str:
        return f"{self.cell} in group {self.group} of {self.pack}"
