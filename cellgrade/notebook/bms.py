"""Reading what a pack's own BMS said."""

from collections.abc import Iterator
from pathlib import Path

from cellgrade.notebook.inputs import as_path
from cellgrade.notebook.result import Result
from estimation.plain import plain
from grading.bms import decoding
from grading.bms.logs import CanLog
from grading.bms.reading import Reading
from grading.readers import containers

_CELLS_IN_A_ROW = 12
_ALWAYS_SHOWN = ("pack_v", "current_a", "soc_percent", "soh_percent", "capacity_ah")


def read_bms_log(path: str | Path, pack: str, *, bus: str | None = None) -> Result:
    """Decodes the last valid value of each quantity in a CAN log, as `cellgrade bms` does.

    Args:
        path: A candump, SavvyCAN CSV or CRTD file, or a log that python-can reads.
        pack: The make of the pack, such as "nissan-leaf". An unknown name is refused with a list of the known ones.
        bus: The bus to read, as the log names it, if the log holds several packs.

    Returns:
        `pack_v`, `current_a`, `soc_percent`, `soh_percent`, `cells_v`, `temperatures_c` and more. What the log does
        not hold is None.

    Example:
        >>> with open("leaf.log", "w") as file:
        ...     print("(1.0) can0 1DB#0000C000000000D2", file=file)
        >>> cellgrade.read_bms_log("leaf.log", "nissan-leaf").pack_v
        384.0
    """
    with containers.reading(path):
        return reading_result(decoding.read_bms_log(CanLog(as_path(path)), pack, bus))


def reading_result(reading: Reading) -> Result:
    return Result(plain(reading), list(_summary(reading)))


def _summary(reading: Reading) -> Iterator[tuple[str, object]]:
    for key, value in plain(reading).items():
        if key in _ALWAYS_SHOWN or isinstance(value, int | float):
            yield key, value
    if reading.temperatures_c:
        yield "temperatures_c", " ".join("-" if value is None else f"{value:g}" for value in reading.temperatures_c)
    cells = reading.cells_v or ()
    for start in range(0, len(cells), _CELLS_IN_A_ROW):
        row = cells[start : start + _CELLS_IN_A_ROW]
        yield f"cells_v {start + 1}-{start + len(row)}", " ".join(f"{v:.3f}" if v else "  -  " for v in row)
