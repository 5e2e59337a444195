"""The findings that a kind of evidence yields, such as gates, criteria and holds. `conclude` makes a grade of them."""

from dataclasses import dataclass
from datetime import date

from estimation.messages import Message


@dataclass(frozen=True)
class Gate:
    """A safety condition. One that failed means recycle, whatever the performance. None: nothing is on record."""

    key: str
    label: str
    passed: bool | None
    text: Message


@dataclass(frozen=True)
class Criterion:
    """A measure of performance with the best grade that it allows. The worst of them decides."""

    key: str
    label: str
    grade: str
    text: Message
    value: float | None = None
    uncertainty: float | None = None
    unit: str = ""
    margin: Message | None = None
    # True when a better grade lies within the uncertainty.
    in_doubt: bool = False


@dataclass(frozen=True)
class Undecided:
    """A criterion that the test neither passes nor can fail. There is no grade, unless something else condemns."""

    text: Message
    # The test that would tell.
    retest: Message


@dataclass(frozen=True)
class Hold:
    """A finding that keeps the grade provisional, be it good or bad."""

    message: Message
    remedy: Message | None = None
    # An engineer's override to one of these grades settles it.
    lifted_by: tuple[str, ...] = ()
    # If what was recorded is true, the battery may be dangerous.
    unsafe: bool = False
    # The key of a gate whose failure may be an entry error, and so does not make "recycle" final.
    gate: str | None = None
    # No failed gate makes "recycle" final either.
    outlasts_gates: bool = False
    # The key of a criterion that may be wrong to condemn. The hold is dropped if another condemns too.
    criterion: str | None = None


@dataclass(frozen=True)
class Caution:
    """A warning, which changes no grade."""

    message: Message


@dataclass(frozen=True)
class Remark:
    """A further reason, given after the list of what is missing."""

    message: Message


@dataclass(frozen=True)
class Covers:
    """A policy's requirement that is met. A judged gate or criterion meets the one of its own key."""

    requirement: str


@dataclass(frozen=True)
class AtBest:
    """No SOH could give a better grade, and no further test would lift this limit."""

    grade: str


@dataclass(frozen=True)
class AtWorst:
    """The SOH is known to earn at least this grade, though not which."""

    grade: str


@dataclass(frozen=True)
class Health:
    """The SOH on which the grade rests. There is no reuse without one, and the first that is offered counts."""

    soh_percent: float
    uncertainty_percent: float
    capacity_ah: float
    basis: str
    estimated: bool = False
    tested_on: date | None = None
    dated_by: str | None = None


@dataclass(frozen=True)
class Expiry:
    """The first day on which a gate would fail through age alone."""

    on: date


@dataclass(frozen=True)
class Origin:
    simulated: bool
    customer_supplied: bool = False


@dataclass(frozen=True)
class Figures:
    """A record for the result, under a key of its own."""

    key: str
    record: object


Finding = (
    Gate | Criterion | Undecided | Hold | Caution | Remark | Covers | AtBest | AtWorst | Health | Expiry | Origin
    | Figures
)  # fmt: skip
