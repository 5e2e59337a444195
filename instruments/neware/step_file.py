"""Neware's step files. They hold volts times 10,000, milliamperes, milliseconds and milliampere-seconds."""

import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import IntEnum
from xml.etree.ElementTree import Element

from estimation.errors import InputError
from instruments.neware.markup import node, number, parse, to_text, whole, without_declaration
from instruments.neware.wording import StepFileProblem

MOST_STEPS = 254
LONGEST_FILE = 500_000
_VOLT, _AMPERE, _SECOND, _AMPERE_HOUR = 10_000, 1000, 1000, 3_600_000
# A protection that waits longer than this counts as none.
_LONGEST_DELAY_S = 30
_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n'


class Kind(IntEnum):
    CHARGE = 1
    DISCHARGE = 2
    HOLD_CHARGE = 3
    REST = 4
    LOOP = 5
    END = 6
    CHARGE_AND_HOLD = 7
    HOLD_DISCHARGE = 19

    @property
    def sign(self) -> int:
        """The sign of the step's current: 1 on charge, -1 on discharge, and otherwise 0."""
        return {1: 1, 3: 1, 7: 1, 2: -1, 19: -1}.get(self, 0)

    @property
    def holds(self) -> bool:
        return self in (Kind.HOLD_CHARGE, Kind.CHARGE_AND_HOLD, Kind.HOLD_DISCHARGE)


@dataclass(frozen=True)
class Protection:
    """Beyond these the cycler ends the whole test."""

    low_v: float | None = None
    high_v: float | None = None
    lowest_a: float | None = None
    highest_a: float | None = None
    most_ah: float | None = None


@dataclass(frozen=True)
class Step:
    kind: Kind
    # Without its sign.
    current_a: float | None = None
    # Held, or else where the step ends.
    voltage_v: float | None = None
    taper_a: float | None = None
    duration_s: float | None = None
    most_ah: float | None = None
    record_s: float | None = None
    # In place of the whole test's.
    protection: Protection | None = None
    loop_to: int = 0
    times: int = 0


@dataclass(frozen=True)
class Schedule:
    """Its steps are numbered from 1, and its closing end step is left out."""

    steps: tuple[Step, ...]
    protection: Protection
    record_s: float | None


_PROTECTIONS = {
    "low_v": ("Volt/Lower", _VOLT),
    "high_v": ("Volt/Upper", _VOLT),
    "lowest_a": ("Curr/Lower", _AMPERE),
    "highest_a": ("Curr/Upper", _AMPERE),
    "most_ah": ("Cap/Upper", _AMPERE_HOUR),
}


def _settings(kind: Kind) -> dict[str, tuple[str, int]]:
    return {
        "current_a": ("Curr", _AMPERE),
        "voltage_v": ("Volt" if kind.holds else "Stop_Volt", _VOLT),
        "taper_a": ("Stop_Curr", _AMPERE),
        "duration_s": ("Time", _SECOND),
        "most_ah": ("Cap", _AMPERE_HOUR),
    }


def _written(record: object, fields: dict[str, tuple[str, int]]) -> Element:
    main = node("Main")
    for name, (path, scale) in fields.items():
        if (value := getattr(record, name)) is not None:
            group, _, tag = path.rpartition("/")
            if group and main.find(group) is None:
                main.append(node(group))
            text = f"{value * scale:.3f}".rstrip("0").rstrip(".")
            (main.findall(group)[0] if group else main).append(node(tag, Value=text))
    return main


def _recording(record: Step | Schedule) -> list[Element]:
    return [node("Record", _written(record, {"record_s": ("Time", _SECOND)}))] if record.record_s else []


def write_step_file(schedule: Schedule, remark: str) -> str:
    """For a schedule without loops, under one protection."""
    steps = [
        node(f"Step{step_id}", *_recording(step), limit, Step_ID=step_id, Step_Type=step.kind.value)
        for step_id, step in enumerate(schedule.steps, start=1)
        for limit in [node("Limit", _written(step, _settings(step.kind)))]
    ]
    steps.append(node(f"Step{len(steps) + 1}", Step_ID=len(steps) + 1, Step_Type=Kind.END.value))
    # Rate type 103 gives currents in milliamperes, not as C-rates.
    head = {"Operate": 66, "Scale": 1, "Creator": "cellgrade", "Remark": remark, "RateType": 103}
    start = node("Start_Step", Value=1, Hide_Ctrl_Step=0)
    config = node(
        "config",
        node("Head_Info", start, *(node(tag, Value=value) for tag, value in head.items())),
        node("Whole_Prt", node("Protect", _written(schedule.protection, _PROTECTIONS)), *_recording(schedule)),
        node("Step_Info", *steps, Num=len(steps)),
        node("SMBUS", node("SMBUS_Info", Num=0, AdjacentInterval=0)),
        type="Step File",
        version=17,
        client_version="BTS Client 8.0.0.478(2024.06.24)(R3)",
        date=f"{datetime.now(UTC):%Y%m%d%H%M%S}",
        Guid=uuid.uuid4(),
    )
    return to_text(node("root", config))


def decode_step_file(content: bytes) -> str:
    """BTS saves UTF-8, or in older releases the Chinese code page."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("gb18030", errors="replace")


def encode_step_file(text: str) -> bytes:
    return f"{_DECLARATION}{without_declaration(text)}".encode()


def _value(parent: Element, path: str, scale: int = 1) -> float | None:
    if len(found := parent.findall(path)) > 1:
        raise ValueError(f"{parent.tag[:40]} gives {path} twice")
    return number(found[0], "Value") / scale if found else None


def _protection(parent: Element) -> Protection:
    if (_value(parent, "Protect/Main/Delay_Time", _SECOND) or 0) > _LONGEST_DELAY_S:
        return Protection()
    fields = _PROTECTIONS.items()
    return Protection(**{name: _value(parent, f"Protect/Main/{path}", scale) for name, (path, scale) in fields})


def _require_known(element: Element, step_id: int, kind: Kind) -> None:
    """Refuses a setting whose effect on the battery is not known, such as a jump, a power or a pulse table."""
    known = {"Limit", "Main", "Other", "Rate", "Stop_Rate", *(tag for tag, _ in _settings(kind).values())}
    known |= {"Start_Step", "Cycle_Count"} if kind == Kind.LOOP else set()
    for part in element:
        for setting in () if part.tag in ("Record", "Protect") else part.iter():
            if setting.tag not in known and setting.attrib not in ({}, {"Value": "0"}):
                raise InputError(StepFileProblem.NOT_UNDERSTOOD(where=f"Step {step_id}", what=setting.tag[:40]))


def _loop(element: Element, step_id: int) -> Step:
    loop_to, times = (_value(element, f"Limit/Other/{tag}") or 0 for tag in ("Start_Step", "Cycle_Count"))
    if not (1 <= loop_to < step_id and times >= 1) or loop_to % 1 or times % 1:
        raise InputError(StepFileProblem.BAD_LOOP(step=step_id))
    return Step(Kind.LOOP, loop_to=int(loop_to), times=int(times))


def _require_complete(step: Step, step_id: int) -> None:
    needs = {
        "current limit": step.current_a or not step.kind.sign,
        "voltage": step.voltage_v or not step.kind.holds,
        "end": step.duration_s or (step.taper_a if step.kind.holds else step.voltage_v and step.kind.sign),
    }
    for what, given in needs.items():
        if not given and not (what == "end" and step.most_ah and step.kind.sign):
            raise InputError(StepFileProblem.LACKS(step=step_id, what=what))


def _step(element: Element, step_id: int, capacity_ah: float | None) -> Step:
    if element.tag != f"Step{step_id}" or whole(element, "Step_ID") != step_id:
        raise ValueError(f"step {step_id} is out of order")
    if (code := whole(element, "Step_Type")) not in tuple(Kind):
        raise InputError(StepFileProblem.NOT_UNDERSTOOD(where=f"Step {step_id}", what=f"the step type {code}"))
    _require_known(element, step_id, kind := Kind(code))
    if kind in (Kind.LOOP, Kind.END):
        return _loop(element, step_id) if kind == Kind.LOOP else Step(kind)
    given = {name: _value(element, f"Limit/Main/{tag}", scale) for name, (tag, scale) in _settings(kind).items()}
    given["record_s"] = _value(element, "Record/Main/Time", _SECOND)
    if any(value < 0 for value in given.values() if value):
        raise ValueError(f"step {step_id} has a negative setting")
    own = None if element.find("Protect") is None else _protection(element)
    step = Step(kind, protection=own, **{name: value or None for name, value in given.items()})  # type: ignore[arg-type]
    _require_complete(step, step_id)
    rate_a = (_value(element, "Limit/Main/Rate") or 0) * (capacity_ah or 0)
    if step.current_a and rate_a > 1.02 * step.current_a:
        raise InputError(StepFileProblem.RATE_DIFFERS(step=step_id, current_a=step.current_a, rate_a=rate_a))
    return step


def _schedule(text: str) -> Schedule:
    if len(text) > LONGEST_FILE:
        raise ValueError(f"it is longer than {LONGEST_FILE} characters")
    configs = list(parse(text).iter("config"))
    if len(configs) != 1 or (config := configs[0]).get("type") != "Step File":
        raise ValueError("it is not a step file of BTS 8")
    for setting in ("Scale", "Start_Step"):
        if (value := _value(config, f"Head_Info/{setting}")) not in (None, 1):
            raise InputError(StepFileProblem.NOT_UNDERSTOOD(where="The head", what=f"{setting} {value:g}"))
    if not 0 < len(elements := config.findall("Step_Info/*")) <= MOST_STEPS:
        raise ValueError(f"it must have 1 to {MOST_STEPS} steps")
    capacity_ah = _value(config, "Head_Info/MultCap", _AMPERE_HOUR)
    *steps, last = (_step(element, step_id, capacity_ah) for step_id, element in enumerate(elements, start=1))
    if last.kind != Kind.END or not steps or any(step.kind == Kind.END for step in steps):
        raise ValueError("it must have one end step, after all the others")
    overall = node("Whole_Prt", *config.findall("Whole_Prt/*"))
    return Schedule(tuple(steps), _protection(overall), _value(overall, "Record/Main/Time", _SECOND))


def read_step_file(text: str) -> Schedule:
    """Refuses a file of which it cannot tell what it does to a battery."""
    try:
        return _schedule(text)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(StepFileProblem.UNREADABLE(problem=str(error))) from None


def running_order(schedule: Schedule, most: int) -> list[int]:
    """The numbers of the steps as they are carried out, with the loops unrolled."""
    order: list[int] = []
    starts: list[int] = []
    for step_id, step in enumerate(schedule.steps, start=1):
        starts.append(len(order))
        body = order[starts[step.loop_to - 1] :] if step.kind == Kind.LOOP else [step_id]
        repeats = step.times - 1 if step.kind == Kind.LOOP else 1
        if len(order) + len(body) * repeats > most:
            raise InputError(StepFileProblem.TOO_LONG(most=most))
        order += body * repeats
    return order
