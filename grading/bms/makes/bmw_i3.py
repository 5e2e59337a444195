"""BMW i3. Single cells need a routine, so a live reading has only the lowest, highest and mean."""

from grading.bms.make import Broadcast, CellRoutine, Make, Reply
from grading.bms.signals import Number

# A series string holds what its smallest cell holds.
_CELLS = (
    Number("capacity_ah", 0, 2, 100),
    Number("highest_cell_ah", 2, 2, 100),
    Number("mean_cell_ah", 4, 2, 100),
    Number("lowest_cell_v", 6, 2, 10_000),
    Number("highest_cell_v", 8, 2, 10_000),
    Number("mean_cell_v", 10, 2, 10_000),
)
_TEMPERATURES = (
    Number("lowest_temperature_c", 0, 2, 100, signed=True),
    Number("highest_temperature_c", 2, 2, 100, signed=True),
)
_POWER = (
    Number("pack_v", 2, 2, 10, little_endian=True, within=(150, 420)),
    Number("current_a", 0, 2, 10, little_endian=True, bias=-8192, within=(-800, 800)),
)

MAKE = Make(
    label="BMW i3",
    request_id=0x6F1,
    reply_id=0x607,
    addresses=(0x07, 0xF1),
    replies=(
        Reply("22DD68", {2}, [Number("pack_v", 0, 2, 100)]),
        Reply("22DD69", {4}, [Number("current_a", 0, 4, 100, signed=True)]),
        Reply("22DDBC", range(2, 9), [Number("soc_percent", 0, 2, 10)]),
        Reply("22DDC0", range(4, 9), _TEMPERATURES),
        Reply("22DF71", range(2, 9), [Number("cell_count", 0)]),
        Reply("22DFA0", range(12, 65), _CELLS),
        Reply("226335", range(4, 9), [Number("soh_percent", 3, 1)]),
    ),
    broadcasts=(Broadcast(0x112, _POWER),),
    cell_routine=CellRoutine(select=bytes.fromhex("3101AD6E"), result=bytes.fromhex("7103AD6E")),
)
