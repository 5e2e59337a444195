"""What a procedure may say. Currents are C-rates of the rated capacity; voltages come from the battery type."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from estimation.errors import InputError

Rate = Annotated[float, Field(gt=0, le=20)]
SignedRate = Annotated[float, Field(ge=-20, le=20)]
Seconds = Annotated[float, Field(ge=1, le=7 * 86400)]
Percent = Annotated[float, Field(gt=0, le=100)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Rest(_Strict):
    """With `until_settled`, it ends sooner once voltage and temperature have settled."""

    kind: Literal["rest"]
    duration_s: Seconds
    until_settled: bool = False


class Charge(_Strict):
    """CC to the upper voltage, then CV down to `taper_c` if given. `percent` of the capacity ends it early."""

    kind: Literal["charge"]
    c_rate: Rate
    taper_c: Rate | None = None
    percent: Percent | None = None
    # A type that allows less is charged at its own limit, and not refused.
    or_type_limit: bool = False


class Discharge(_Strict):
    """CC to the lower voltage. `percent` of the capacity ends it early."""

    kind: Literal["discharge"]
    c_rate: Rate
    percent: Percent | None = None


class TwoStage(_Strict):
    """To the lower voltage at 1C or the type's limit, and then to it again at 0.2C."""

    kind: Literal["two_stage"]


class Pulse(_Strict):
    kind: Literal["pulse"]
    c_rate: SignedRate
    duration_s: Seconds


class TwoTier(_Strict):
    """A low and then a high discharge current; the resistance is the ratio of the changes between their ends."""

    kind: Literal["two_tier"]
    low_c: Rate = 0.2
    high_c: Rate = 1.0
    low_s: Seconds = 10
    high_s: Seconds = 1


class RandomCurrent(_Strict):
    """A repeatable sequence of currents between plus and minus `c_rate`, which moves no net charge."""

    kind: Literal["random"]
    c_rate: Rate
    hold_s: Seconds = 10
    pairs: int = Field(30, ge=1, le=1000)
    seed: int = 0


class Storage(_Strict):
    """Discharges fully, then charges to `percent`."""

    kind: Literal["storage"]
    c_rate: Rate = 0.5
    percent: Percent = 30


class Shelf(_Strict):
    """Frees the channel. The job is queued again after at least this long, and goes on with the next step."""

    kind: Literal["shelf"]
    duration_s: Annotated[float, Field(ge=1, le=90 * 86400)]


class Read(_Strict):
    """`ocv` is the meter's voltage, and `charge_drawn` is counted from the last full charge.

    Self-discharge comes from two `ocv` with a discharge between them and then two with a shelf, or from three
    `charge_drawn`: after a full discharge, before a shelf at full charge, and after the discharge that follows it.
    """

    kind: Literal["acir", "incoming_voltage", "ocv", "charge_drawn"]
    # An optional reading is left out on a channel without a meter.
    optional: bool = False


class Loop(_Strict):
    kind: Literal["loop"]
    times: int = Field(ge=1, le=1000)
    steps: list["Step"] = Field(min_length=1)


Step = Annotated[
    Rest | Charge | Discharge | TwoStage | Pulse | TwoTier | RandomCurrent | Storage | Shelf | Read | Loop,
    Field(discriminator="kind"),
]


class Procedure(_Strict):
    title: str = Field(min_length=1, max_length=200)
    # Run before the measurement begins: their samples are kept, but not assessed.
    conditioning: list[Step] = []
    steps: list[Step] = Field(min_length=1)
    # A channel that reads the voltage more coarsely, per cell, or more slowly, refuses it before any current flows.
    resolution_mv: Annotated[float, Field(gt=0, le=100)] | None = None
    read_within_s: Annotated[float, Field(gt=0, le=10)] | None = None


def parse_procedure(definition: Any) -> Procedure:
    try:
        return Procedure.model_validate(definition)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"Procedure, at {'.'.join(map(str, first['loc'])) or 'the top'}: {first['msg']}.") from error
