"""A virtual BMS of any make, which answers from the make's own description."""

from collections.abc import Callable, Sequence

from grading.bms.isotp import FLOW_CONTROL, FRAME_BYTES, single_frame, split
from grading.bms.make import Make, answer_to
from grading.bms.signals import Values
from instruments.virtual.cycler import CyclerTwin

_OUT_OF_RANGE = 0x31
_CELL_NOISE_V = 0.0005


def pack_values(cells_v: Sequence[float], temperature_c: float, **others: float) -> Values:
    """All that a BMS derives from its cells and its sensors."""
    lowest_v, highest_v, sum_v = min(cells_v), max(cells_v), sum(cells_v)
    return {
        "cells_v": dict(enumerate(cells_v, 1)),
        "pack_v": sum_v,
        "cell_sum_v": sum_v,
        "cell_count": len(cells_v),
        "lowest_cell_v": lowest_v,
        "lowest_cell": cells_v.index(lowest_v) + 1,
        "highest_cell_v": highest_v,
        "highest_cell": cells_v.index(highest_v) + 1,
        "mean_cell_v": sum_v / len(cells_v),
        "temperatures_c": (temperature_c,) * 3,
        "lowest_temperature_c": temperature_c,
        "highest_temperature_c": temperature_c,
        **others,
    }


def state_on(cycler: CyclerTwin, claimed_soh_percent: float) -> Values:
    """What the BMS of the battery on this cycler measures now."""
    with cycler.lock:
        cycler.catch_up()
        battery, current_a = cycler.battery, cycler.terminals()[1]
        # Equal cells are one object, and each reading has noise of its own.
        true_v = {cell: cell.source_v + current_a * cell.r0_ohm for cell in set(battery.cells)}
        cells_v = [cycler.rng.gauss(true_v[cell], _CELL_NOISE_V) for cell in battery.cells]
        soc_percent = min(max(min(cell.soc_percent for cell in true_v), 0), 100)
        claims = {"soc_percent": soc_percent, "soh_percent": claimed_soh_percent}
        return pack_values(cells_v, battery.temperature_c, current_a=current_a, **claims)


class VirtualBms:
    """While not `awake` it answers nothing."""

    def __init__(self, make: Make, state: Callable[[], Values]) -> None:
        self.make, self.state, self.awake = make, state, True
        self._waiting: list[bytes] = []

    def _reply(self, request: bytes) -> bytes:
        if request not in self.make.layouts:
            return bytes([0x7F, request[0], _OUT_OF_RANGE])
        layout = next(layout for layout in self.make.layouts[request] if layout.when is None)
        data, values = bytearray(min(layout.lengths)), self.state()
        for signal in layout.signals:
            signal.write(data, values.get(signal.name))
        return answer_to(request) + data

    def hear(self, can_id: int, data: bytes) -> list[bytes]:
        """The frames that it sends in answer. The rest of a long reply waits for flow control."""
        to_bms, to_tester = self.make.request_prefix, self.make.reply_prefix
        pdu = data[len(to_bms) :]
        if not (self.awake and can_id == self.make.request_id and data.startswith(to_bms) and pdu):
            return []
        pdus: list[bytes] = []
        if pdu[0] >> 4 == FLOW_CONTROL:
            pdus, self._waiting = self._waiting, []
        elif request := single_frame(pdu):
            first, *self._waiting = split(self._reply(request), addressed=bool(to_bms))
            pdus = [first]
        return [(to_tester + pdu).ljust(FRAME_BYTES, b"\xff") for pdu in pdus]
