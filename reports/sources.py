"""Removing a battery's origin from the documents that its buyer reads."""

import re
from collections.abc import Iterable
from typing import Any

from grading.evidence.lineage import arrived_in
from grading.models import Battery

WITHHELD = "[withheld]"
_SOURCE_KEYS = ("origin", "parent", "lot", "received_on", "customer")
# The values of these keys are names that users choose, often from one word of the supplier's name.
_LABEL_KEYS = ("name", "route", "policy", "procedure", "model", "serial")
_FILE_NAME = re.compile(r"\S+\.[A-Za-z]{2,7}\b")
# `grading.evidence.wording.Outlying`, from which the lot's median could be worked out.
_LOT_COMPARISONS = (
    (re.compile(r"lies [\d.]+ points below its lot's median"), "lies far below that of comparable batteries"),
    (re.compile(r"is [\d.]+ times its lot's median"), "is far above that of comparable batteries"),
)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name)


def _is_distinctive(name: str) -> bool:
    """A very short name, or one like a date, would match what has nothing to do with it."""
    if any(character.isalpha() for character in name):
        return len(name.encode()) >= 3
    return name.isdigit() and len(name) >= 5


def _pattern(names: Iterable[str], printed_anyway: str) -> re.Pattern[str]:
    """Matches each name in any case, however its words are joined, unless it also occurs in `printed_anyway`."""
    spellings = [
        r"[\W_]*".join(map(re.escape, _words(name))) for name in sorted(names, key=len) if _is_distinctive(name)
    ]
    whole = [rf"(?<![A-Za-z0-9]){spelling}(?![A-Za-z0-9])" for spelling in reversed(spellings)]
    return re.compile("|".join(one for one in whole if not re.search(one, printed_anyway, re.I)) or "(?!)", re.I)


class SourceFilter:
    """Takes a battery's supplier, owner, lot, origin and donors out of text. What is on the battery itself stays."""

    def __init__(self, battery: Battery) -> None:
        lineage = arrived_in(battery)
        lots = [one.lot for one in lineage if one.lot]
        firms = {lot.supplier for lot in lots} | {lot.customer.name for lot in lots if lot.customer}
        names = firms | {lot.code for lot in lots} | {one.origin for one in lineage}
        names |= {donor.serial for donor in lineage[1:]}
        shown = f"{battery.serial}\n{battery.type.name}\n{battery.type.manufacturer}"
        self._names = _pattern(names, shown)
        self._words = _pattern({word for firm in firms for word in _words(firm) if len(word.encode()) >= 4}, shown)

    def label(self, text: str) -> str:
        return self._words.sub(WITHHELD, self._names.sub(WITHHELD, text))

    def sentence(self, text: str) -> str:
        for pattern, instead in _LOT_COMPARISONS:
            text = pattern.sub(instead, text)
        return self._names.sub(WITHHELD, _FILE_NAME.sub(lambda found: self.label(found[0]), text))

    def record(self, value: Any, key: str = "") -> Any:
        """Plain data, with its sentences and labels filtered. Other single words are keys and codes, and stay."""
        if isinstance(value, dict):
            return {name: self.record(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.record(item, key) for item in value]
        if not isinstance(value, str):
            return value
        if key in _LABEL_KEYS:
            return self.label(value)
        return self.sentence(value) if " " in value or key in ("finding", "note", "reason", "holder") else value


def without_source(identity: dict[str, Any]) -> dict[str, Any]:
    return identity | dict.fromkeys(_SOURCE_KEYS)
