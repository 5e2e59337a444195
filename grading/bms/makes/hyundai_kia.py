"""Hyundai and Kia. The Soul to 2018 and the Ioniq 28 kWh answer service 21, later packs service 22."""

from grading.bms.make import Broadcast, Make, Reply
from grading.bms.signals import Cells, Number

# These packs count a discharge as positive, hence the negative divisors.
_STATE = (
    Number("soc_percent", 4, 1, 2),
    Number("current_a", 10, 2, -10, signed=True),
    Number("pack_v", 12, 2, 10),
    Number("highest_temperature_c", 14, 1, signed=True),
    Number("lowest_temperature_c", 15, 1, signed=True),
    Number("highest_cell_v", 23, 1, 50),
    Number("highest_cell", 24, 1),
    Number("lowest_cell_v", 25, 1, 50),
    Number("lowest_cell", 26, 1),
    Number("charged_ah", 30, 4, 10),
    Number("discharged_ah", 34, 4, 10),
    Number("charged_kwh", 38, 4, 10),
    Number("discharged_kwh", 42, 4, 10),
    Number("operating_s", 46, 4),
    Number("insulation_ohm", 57, 2, 0.001),
)
_POWER = (
    Number("pack_v", 6, 2, 10, little_endian=True, within=(150, 850)),
    Number("current_a", 4, 2, -10, signed=True, little_endian=True),
)
_SOH = Number("soh_percent", 25, 2, 10)
_SHOWN_SOC = Number("displayed_soc_percent", 31, 1, 2)
_DETERIORATION = (Number("worst_deterioration_percent", 25, 2, 10), Number("least_deterioration_percent", 28, 2, 10))


def _blocks(*requests: str) -> list[Reply]:
    return [
        Reply(request, {36}, [Cells(1 + 32 * block, 32, 4, 1, 50, mask_at=0)]) for block, request in enumerate(requests)
    ]


def _has_98_cells(data: bytes) -> bool:
    return data.startswith(b"\x00\x3f\xff\x90")


def _is_soul_30_kwh(data: bytes) -> bool:
    return any(data[4:8])


MAKE = Make(
    label="Hyundai or Kia",
    request_id=0x7E4,
    reply_id=0x7EC,
    replies=(
        Reply("220101", range(59, 64), _STATE),
        *_blocks("220102", "220103", "220104", "22010A", "22010B", "22010C"),
        Reply("220105", range(43, 48), [_SOH, _SHOWN_SOC, Cells(97, 2, 34, 1, 50)], when=_has_98_cells),
        Reply("220105", range(43, 48), [_SOH, _SHOWN_SOC]),
        Reply("2101", {59}, _STATE),
        *_blocks("2102", "2103", "2104"),
        Reply("2105", {42}, [*_DETERIORATION, _SHOWN_SOC]),
        Reply("2105", {43}, [_SHOWN_SOC, Cells(97, 4, 4, 1, 50)], when=_is_soul_30_kwh),
        # A Soul whose last cells give no reading looks like an Ioniq, and has its deterioration in this place.
        Reply("2105", {43}, [Number("soh_percent", 25, 2, 10, within=(50, 125)), _SHOWN_SOC]),
    ),
    broadcasts=(Broadcast(0x595, _POWER),),
)
