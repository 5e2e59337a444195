"""Numbers as people and spreadsheets write them: 1 234,5 and (2.5) and 2.5- and 3.7 V."""

import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from estimation.errors import InputError
from grading.readers.units import clean_unit, family_of

_WRITTEN = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<digits>[0-9][0-9.,' ]*?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    r"(?P<minus>-)? ?(?P<unit>[^-+0-9.,'() ]{1,12}[.]?h?)?(?(open)\))"
)
# 1,234 is either a little over one or over a thousand.
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{2,3})?(?:\1[0-9]{2,3})*(?<=[0-9]{3})")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "‑": "-", "’": "'", "\u200b": "", "\u200e": "", "\u200f": ""})
_LONGEST = 60
_ENOUGH_PROOFS = 51


class Written(NamedTuple):
    digits: str
    exponent: str
    negative: bool
    unit: str

    def decimal_mark(self) -> str:
        """The decimal mark that the number proves by itself, if it does."""
        marks = re.findall("[.,]", self.digits)
        if not marks or (_EITHER_WAY.fullmatch(self.digits) and not self.exponent):
            return ""
        return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]

    def value(self, decimal: str) -> float:
        """`decimal` is the file's decimal mark, or empty if nothing shows it."""
        mark = self.decimal_mark() or decimal
        if not mark and "," in self.digits:
            raise InputError(
                f"{self.digits!r} may have a decimal comma or a thousands separator, and no other number shows "
                "which. Save the file with decimal points and no separators"
            )
        whole, _, fraction = self.digits.partition(mark or ".")
        if not (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)) or not (fraction or "0").isdigit():
            return math.nan
        size = float(f"{re.sub('[^0-9]', '', whole) or 0}.{fraction}{self.exponent}")
        return -size if self.negative else size


def parse_number(cell: str) -> Written | None:
    if len(cell) > _LONGEST:
        return None
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    match = _WRITTEN.fullmatch(unguarded(text.strip()))
    if not match:
        return None
    unit = clean_unit(match["unit"]) if match["unit"] else ""
    signs = [sign for sign in (match["open"], match["sign"], match["minus"]) if sign]
    if len(signs) > 1 or (match["unit"] and not family_of(unit)):
        return None
    return Written(match["digits"].strip(), match["exponent"] or "", signs not in ([], ["+"]), unit)


def unguarded(text: str) -> str:
    """Without the ="007" or '007 that keeps a spreadsheet from converting a cell."""
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if re.match(r"'[-+=@0-9]", text) else text


def decimal_mark(numbers: Iterable[Written | None]) -> str:
    """The mark that most of these numbers prove, or nothing."""
    marks = list(islice(filter(None, (number.decimal_mark() for number in numbers if number)), _ENOUGH_PROOFS))
    commas, points = marks.count(","), marks.count(".")
    return "" if commas == points == 0 else "," if commas > points else "."
