"""What is on the site: battery types, customers, incoming lots and the batteries themselves."""

from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator, RegexValidator
from django.db import models
from django.utils import timezone

from estimation.spec import CHEMISTRIES, CellSpec
from grading import read_cache
from grading.bms.modules import module_cells
from grading.decision.grades import GRADES
from grading.models.base import Named, as_validation_error

GRADE_CHOICES = [(grade, grade) for grade in GRADES]
POSITIVE = [MinValueValidator(1e-9, "Enter a number above zero."), MaxValueValidator(1e7)]
COUNT = [MinValueValidator(1), MaxValueValidator(1000)]
# For names that a site makes up itself.
validate_code = RegexValidator(
    r"\A(?!\.+\Z)(?!\s)[^/\x00-\x1f\x7f]+(?<!\s)\Z",
    "Use printable characters other than '/', with no space at either end.",
)
# Serials and the names of lots, types and customers are given by others, who do use slashes.
validate_name = RegexValidator(
    r"\A(?![./]+\Z)(?!\s)[^\x00-\x1f\x7f]+(?<!\s)\Z", "Use printable characters, with no space at either end."
)


def _optional_positive(label: str, help_text: str = "") -> "models.FloatField[float | int | str | None, float | None]":
    return models.FloatField(label, null=True, blank=True, validators=POSITIVE, help_text=help_text)


def _source(label: str) -> "models.CharField[str | int, str]":
    return models.CharField(f"source of the {label}", max_length=300, blank=True, default="")


def _revision() -> "models.CharField[str | int, str]":
    """Replaced whenever something changes that the standing of its batteries rests on."""
    return models.CharField(max_length=32, blank=True, default="", editable=False)


class Level(models.TextChoices):
    CELL = "cell"
    MODULE = "module"
    PACK = "pack"


class StandInBasis(models.TextChoices):
    STOCK = "stock"
    LIMIT = "limit"
    UNJUDGED = "unjudged"


# For each kind of resistance, the type's fields for its value when new and for the source of that.
BASELINE_FIELDS = {
    f"{name}_ohm": (f"new_{name}_ohm", f"new_{name}_source") for name in ("acir", "dcr_two_tier", "dcr_10s", "r0")
}


class BatteryType(Named):
    """A model of cell, module or pack. Capacities, currents and resistances are those of the whole unit."""

    name = models.CharField(max_length=100, unique=True, validators=[validate_name])
    manufacturer = models.CharField(max_length=200, blank=True)
    level = models.CharField(max_length=10, choices=Level, default=Level.CELL)
    chemistry = models.CharField(max_length=10, choices=[(name, name.upper()) for name in CHEMISTRIES])
    rated_capacity_ah = models.FloatField(
        "rated capacity (Ah)", validators=POSITIVE, help_text="The basis of SOH and of every C-rate."
    )
    nominal_capacity_ah = _optional_positive("nominal capacity (Ah)")
    rated_energy_wh = _optional_positive(
        "rated energy (Wh)", "The basis of SOH by energy, which is not judged without it."
    )
    mass_kg = _optional_positive("mass (kg)", "Of one unit, for packing lists and figures.")
    series = models.PositiveSmallIntegerField("cells in series", default=1, validators=COUNT)
    parallel = models.PositiveSmallIntegerField("cells in parallel", default=1, validators=COUNT)
    module_layout = models.CharField(
        "cells in each module",
        max_length=400,
        blank=True,
        help_text="Of a pack, in series and from cell 1: 8, or 10, 10, 9 if its modules differ.",
    )
    cell_v_min = models.FloatField("lowest cell voltage (V)", blank=True, help_text="Empty: typical of the chemistry.")
    cell_v_max = models.FloatField("highest cell voltage (V)", blank=True, help_text="Empty: typical of the chemistry.")
    max_charge_a = _optional_positive("highest charge current (A)", "The bench will not run without it.")
    max_discharge_a = _optional_positive("highest discharge current (A)", "The bench will not run without it.")
    min_temperature_c = models.FloatField("lowest test temperature (°C)", default=10.0)
    max_temperature_c = models.FloatField("highest test temperature (°C)", default=50.0)
    has_own_protection = models.BooleanField(
        default=False, help_text="Its own circuit guards every cell, so it may be cycled without cell taps."
    )
    new_acir_ohm = _optional_positive("1 kHz resistance when new (Ω)")
    new_dcr_two_tier_ohm = _optional_positive("two-tier DC resistance when new (Ω)")
    new_dcr_10s_ohm = _optional_positive("10 s pulse resistance when new (Ω)")
    new_r0_ohm = _optional_positive("fitted R0 when new (Ω)")
    new_acir_source = _source("1 kHz resistance")
    new_dcr_two_tier_source = _source("two-tier DC resistance")
    new_dcr_10s_source = _source("10 s pulse resistance")
    new_r0_source = _source("fitted R0")
    # What stands in for a resistance when new. Only `services.battery_types` writes these, and the three below.
    stand_in = models.CharField(max_length=10, choices=StandInBasis, blank=True, default="", editable=False)
    stand_in_kind = models.CharField(max_length=20, blank=True, default="", editable=False)
    stand_in_ohm = models.FloatField(null=True, blank=True, editable=False)
    stand_in_source = models.TextField(blank=True, default="", editable=False)
    # The key of the ready-made type that it was made from.
    ready_made = models.CharField(max_length=50, blank=True, default="", editable=False)
    limits_confirmed_at = models.DateTimeField(null=True, blank=True, editable=False)
    limits_confirmed_by = models.CharField(max_length=150, blank=True, default="", editable=False)
    normal_r0_acir_ratio = _optional_positive("normal ratio of fitted R0 to 1 kHz resistance")
    calendar_life_years = _optional_positive("calendar life (years)", "The maker's expiry, counted from manufacture.")
    policy_name = models.CharField(max_length=100, blank=True, help_text="Empty: the default policy.")
    revision = _revision()

    @property
    def limits_unconfirmed(self) -> bool:
        """A type that an engineer typed in needs no confirming."""
        return bool(self.ready_made) and self.limits_confirmed_at is None

    def clean(self) -> None:
        if self.chemistry not in CHEMISTRIES or not self.rated_capacity_ah or not self.series:
            return
        with as_validation_error():
            spec = self.spec()
            module_cells(self.module_layout, self.series)
        self.cell_v_min, self.cell_v_max = spec.v_min, spec.v_max
        low, high = self.min_temperature_c, self.max_temperature_c
        if low is not None and high is not None and not -50 <= low < high <= 100:
            raise ValidationError("The test temperatures must run from low to high, within -50 to 100 °C.")

    def baseline_sources(self) -> dict[str, str]:
        """By kind of resistance, for the values when new whose source is stated."""
        stated = ((kind, getattr(self, ohm), getattr(self, source)) for kind, (ohm, source) in BASELINE_FIELDS.items())
        return {kind: source for kind, ohm, source in stated if ohm and source}

    def modules(self) -> list[range]:
        """The cell numbers of each module, or nothing if its layout is not known."""
        return module_cells(self.module_layout, self.series)

    def spec(self) -> CellSpec:
        return CellSpec.create(self.rated_capacity_ah, self.chemistry, self.series, self.cell_v_min, self.cell_v_max)


class Customer(Named):
    name = models.CharField(max_length=200, unique=True, validators=[validate_name])
    address = models.TextField(blank=True)
    policy_name = models.CharField(max_length=100, blank=True, help_text="Takes precedence over the type's policy.")


class Lot(models.Model):
    """Batteries that arrived together."""

    code = models.CharField(max_length=100, unique=True, validators=[validate_name])
    customer = models.ForeignKey(Customer, models.PROTECT, null=True, blank=True, related_name="lots")
    supplier = models.CharField(max_length=200, blank=True)
    received_on = models.DateField(default=timezone.localdate)
    note = models.TextField(blank=True)
    revision = _revision()

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.code


class Battery(models.Model):
    """One physical cell, module or pack."""

    class Status(models.TextChoices):
        RECEIVED = "received"
        TESTING = "testing"
        GRADED = "graded"
        QUARANTINED = "quarantined"
        DISASSEMBLED = "disassembled"
        RESERVED = "reserved"
        SHIPPED = "shipped"
        RECYCLED = "recycled"

    serial = models.CharField(max_length=100, unique=True, validators=[validate_name])
    type = models.ForeignKey(BatteryType, models.PROTECT, related_name="batteries")
    lot = models.ForeignKey(Lot, models.PROTECT, null=True, blank=True, related_name="batteries")
    parent = models.ForeignKey(
        "self",
        models.PROTECT,
        null=True,
        blank=True,
        related_name="children",
        help_text="The module or pack that it arrived in. Kept after disassembly.",
    )
    position = models.PositiveSmallIntegerField(null=True, blank=True, help_text="Its place in the parent, from 1.")
    origin = models.CharField(max_length=200, blank=True, help_text="The vehicle or system that it came from.")
    # The name of a Location, kept true by `services.locations`.
    location = models.CharField(max_length=200, blank=True)
    manufactured_on = models.DateField(null=True, blank=True)
    status = models.CharField(max_length=20, choices=Status, default=Status.RECEIVED)
    registered_at = models.DateTimeField(auto_now_add=True, db_index=True)
    # These stay set when the status changes again.
    shipped_at = models.DateTimeField(null=True, blank=True, editable=False)
    returned_at = models.DateTimeField(null=True, blank=True, editable=False)
    disassembled_at = models.DateTimeField(null=True, blank=True, editable=False)
    # The newest assessment, and its two most searched figures so that lists need no join.
    assessment = models.OneToOneField(
        "grading.Assessment", models.PROTECT, null=True, blank=True, editable=False, related_name="current_for"
    )
    grade = models.CharField(max_length=10, choices=GRADE_CHOICES, blank=True, editable=False)
    soh_percent = models.FloatField("SOH (%)", null=True, blank=True, editable=False)

    class Meta:
        verbose_name_plural = "batteries"
        ordering = ["-id"]
        indexes = [
            *(models.Index(fields=[name, "-id"]) for name in ("status", "grade", "type", "lot", "location")),
            models.Index(fields=["status", "grade", "-id"]),
            models.Index(fields=["soh_percent"]),
        ]

    def __str__(self) -> str:
        return self.serial

    @property
    def level(self) -> str:
        return self.type.level

    @property
    def taken_apart(self) -> bool:
        """Even if what is left of it has since been quarantined, shipped or recycled."""
        return self.disassembled_at is not None or self.status == self.Status.DISASSEMBLED

    def may_have(self, relation: str) -> bool:
        """False if this transaction knows that it has no such records, which saves a query. See `services.locked`."""
        return not read_cache.get(("lacks", self.pk, relation))

    def clean(self) -> None:
        if self.parent is None or self.type_id is None:
            return
        # A strict order of levels also rules out loops in the lineage.
        if Level.values.index(self.parent.level) <= Level.values.index(self.level):
            raise ValidationError({"parent": f"A {self.level} cannot be part of a {self.parent.level}."})
