"""What a GB/T 34014 code says of a battery. Public decoders disagree on parts of it, so it is only ever a hint."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

# The 19 characters of a reused product lack the trace code, and end in RP, RM or RC.
_CODE = re.compile(
    r"(?P<maker>\w{3})(?P<level>[PMC])(?P<chemistry>[A-GZ])\w{2}"
    r"(?:\w{7}(?P<date>\w{3})\w{7}|(?P<reused_date>\w{3})\w{7}R[PMC])",
    re.ASCII,
)
_LEVELS = {"P": "pack", "M": "module", "C": "cell"}
_CHEMISTRIES = {"A": "NiMH", "B": "LFP", "C": "LMO", "D": "LCO", "E": "NMC or NCA", "F": "supercapacitor", "G": "LTO"}
_FIRST_YEAR = 2011
_YEARS = "123456789ABCDEFGHJKLMNPRSTVWXY"
_MONTHS = "123456789ABC"
_DAYS = f"{_YEARS}0"


@dataclass(frozen=True)
class CodeHint:
    maker: str
    level: str
    chemistry: str | None
    manufactured_on: date | None
    reused: bool


def _date(code: str) -> date | None:
    with suppress(ValueError):
        return date(_FIRST_YEAR + _YEARS.index(code[0]), _MONTHS.index(code[1]) + 1, _DAYS.index(code[2]) + 1)
    return None


def decode(code: str) -> CodeHint | None:
    if not (found := _CODE.fullmatch(code.upper())):
        return None
    return CodeHint(
        maker=found["maker"],
        level=_LEVELS[found["level"]],
        chemistry=_CHEMISTRIES.get(found["chemistry"]),
        manufactured_on=_date(found["date"] or found["reused_date"]),
        reused=bool(found["reused_date"]),
    )
