"""Volkswagen's MEB packs (ID.3, ID.4 and their kin), of 96 or 108 cells. No SOH has been found in them."""

from grading.bms.make import Make, Reply
from grading.bms.signals import Cells, Number

MAKE = Make(
    label="VW MEB",
    request_id=0x17FC007B,
    reply_id=0x17FE007B,
    replies=(
        Reply("221E3B", {2}, [Number("pack_v", 0, 2, 4)]),
        Reply("221E3C", {4}, [Number("cell_sum_v", 0, 4, 4096)]),
        Reply("221E33", {4}, [Number("highest_cell_v", 0, 2, 4096), Number("highest_cell", 2)]),
        Reply("221E34", {4}, [Number("lowest_cell_v", 0, 2, 4096), Number("lowest_cell", 2)]),
        Reply("221E0E", {4}, [Number("highest_temperature_c", 0, 2, 64, signed=True)]),
        Reply("221E0F", {4}, [Number("lowest_temperature_c", 0, 2, 64, signed=True)]),
        *(
            Reply(f"22{0x1E3F + cell:04X}", {2}, [Cells(cell, 1, 0, 2, 1000, bias=1000, optional=cell > 96)])
            for cell in range(1, 109)
        ),
    ),
)
