"""One reading from what was heard on one or several buses."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from estimation.messages import Message
from grading.bms.listener import STATED_LOWEST, Listener
from grading.bms.reading import Reading
from grading.bms.signals import Values
from grading.bms.wording import BmsWarning
from grading.ranges import consecutive_runs

# How far two buses may differ and still carry one pack. A broadcast has whole percent, and is seldom simultaneous.
_SAME_PACK = {"pack_v": 10.0, "soc_percent": 2.0, "soh_percent": 1.5, "capacity_ah": 0.5, "charged_ah": 50.0}
_SAME_CELL_V = 0.1
_SUM_TOLERANCE = 0.04


def numbers_in_ranges(numbers: Iterable[int]) -> str:
    """As in "3, 33-64"."""
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in consecutive_runs(numbers))


def _latest(listeners: Iterable[Listener]) -> Values:
    """The last value of each name in the log, but for the cells."""
    heard = sorted((latest for listener in listeners for latest in listener.values()), key=lambda latest: latest[0])
    return {name: value for _, values in heard for name, value in values.items() if name != "cells_v"}


def _agree(one: Listener, other: Listener) -> bool:
    ours, theirs = _latest([one]), _latest([other])
    pairs = [(ours.get(name), theirs.get(name), allowed) for name, allowed in _SAME_PACK.items()]
    pairs += [(volts, other.cells_v.get(cell), _SAME_CELL_V) for cell, volts in one.cells_v.items()]
    return all(a is None or b is None or abs(a - b) <= allowed for a, b, allowed in pairs)


def _choose(buses: Mapping[str, Listener]) -> tuple[list[Listener], list[Message]]:
    """The buses that carry the pack. One that confirms the make outranks one whose IDs merely fit."""
    heard = {name: bus for name, bus in buses.items() if bus.confirmed} or {
        name: bus for name, bus in buses.items() if bus.trusted_broadcasts()
    }
    if len(heard) < 2 and not any(_latest([bus]) for name, bus in buses.items() if name not in heard):
        return list(heard.values() or buses.values()), []
    main = max(heard, key=lambda name: (heard[name].replies, sum(heard[name].valid_frames.values())))
    speaking = {name: bus for name, bus in sorted(buses.items()) if name in heard or _latest([bus])}
    if all(_agree(heard[main], bus) for bus in speaking.values()):
        return list(speaking.values()), [BmsWarning.BUSES_MERGED(buses=", ".join(speaking))]
    return [heard[main]], [BmsWarning.BUSES_DIFFER(buses=", ".join(speaking), used=main)]


def _link_warnings(listeners: Sequence[Listener]) -> Iterator[Message]:
    if broken := sum(listener.finish() for listener in listeners):
        yield BmsWarning.BROKEN_REPLIES(count=broken)
    if requests := sorted({request.hex().upper() for bus in listeners for request in bus.unknown_layouts}):
        yield BmsWarning.UNKNOWN_LAYOUT(requests=", ".join(requests))
    for listener in listeners:
        trusted = listener.trusted_broadcasts()
        for broadcast in listener.make.broadcasts:
            count = listener.invalid_frames[broadcast.can_id]
            if count and broadcast.can_id not in trusted:
                yield BmsWarning.FOREIGN_BROADCAST(can_id=f"{broadcast.can_id:03X}")
            elif count and broadcast.checksum_holds:
                yield BmsWarning.BAD_CHECKSUMS(count=count)


def _cells(listeners: Sequence[Listener], values: Values) -> Iterator[Message]:
    """Adds the cells to `values`, and yields the warnings about them."""
    in_order = sorted(listeners, key=lambda listener: listener.cells_position)
    by_number: dict[int, float | None] = {}
    for listener in in_order:
        by_number |= {cell: volts or by_number.get(cell) for cell, volts in listener.cells_v.items()}
    count = max(by_number, default=0)
    cells = tuple(by_number.get(cell) for cell in range(1, count + 1))
    if any(cells):
        values.update(cells_v=cells, cell_step_v=in_order[-1].make.cell_step_v or 0.001)
    if missing := [cell for cell, volts in enumerate(cells, 1) if volts is None]:
        yield BmsWarning.CELLS_WITHOUT_READING(cells=numbers_in_ranges(missing))
    elif cells and (pack_v := in_order[-1].pack_v_at_cells or values.get("pack_v")):
        sum_v = sum(filter(None, cells))
        if abs(sum_v - pack_v) > _SUM_TOLERANCE * pack_v:
            yield BmsWarning.CELLS_DO_NOT_ADD_UP(count=count, sum_v=sum_v, pack_v=pack_v)


def _current_at_lowest_cell(listeners: Sequence[Listener], values: Values) -> float | None:
    cells = {STATED_LOWEST: values.get("lowest_cell_v"), **dict(enumerate(values.get("cells_v", ()), 1))}
    _, lowest = min(((volts, cell) for cell, volts in cells.items() if volts), default=(None, -1))
    newest_first = sorted(listeners, key=lambda listener: -listener.cells_position)
    return next((bus.current_at_cell[lowest] for bus in newest_first if lowest in bus.current_at_cell), None)


def summarise(buses: Mapping[str, Listener], warnings: Iterable[Message] = ()) -> Reading:
    listeners, about_buses = _choose(buses)
    values = _latest(listeners)
    found = [*warnings, *about_buses, *_link_warnings(listeners), *_cells(listeners, values)]
    capacities = [values[name] for name in ("capacity_ah", "mean_cell_ah", "highest_cell_ah") if name in values]
    if capacities != sorted(capacities):
        found.append(BmsWarning.CAPACITIES_CONTRADICT())
    if (current_a := _current_at_lowest_cell(listeners, values)) is not None:
        values["current_at_lowest_cell_a"] = current_a + 0.0
    extremes = tuple(values[name] for name in ("lowest_temperature_c", "highest_temperature_c") if name in values)
    if extremes:
        values.setdefault("temperatures_c", extremes)
    if "current_a" in values:
        values["current_a"] += 0.0  # A negative divisor makes -0.0.
    if not values:
        found.append(BmsWarning.NOTHING_SOUND())
    elif not any(listener.confirmed for listener in listeners):
        found.append(BmsWarning.UNCONFIRMED(make=listeners[0].make.label))
    return Reading(**values, warnings=tuple(dict.fromkeys(found)))
