"""Reasons, holds and warnings that a program can tell apart by code, whatever their wording."""

import re
from collections.abc import Mapping
from enum import Enum
from typing import Any, Self

from estimation.plain import plain


class Message(str):
    """A sentence for people, with the `code` and `values` that it was worded from."""

    code: str
    values: Mapping[str, Any]

    def __new__(cls, text: str, code: str = "", values: Mapping[str, Any] | None = None) -> Self:
        message = super().__new__(cls, text)
        message.code, message.values = code, values or {}
        return message

    def as_json(self) -> dict[str, Any]:
        """What `Message(**stored)` reads back."""
        return {"text": str(self), "code": self.code, "values": plain(self.values)}


class Wording(Enum):
    """A catalogue of sentences. Each member is a `str.format` template, and calling it gives a `Message`.

    The code comes from the names: `CapacityWarning.PAUSED` is `capacity_warning.paused`. Codes are stored and
    published, so a sentence may be reworded but a member is never renamed. A catalogue that was renamed keeps its
    codes with `class NewName(Wording, code_prefix="old_name")`.
    """

    _code_prefix: str

    def __init_subclass__(cls, code_prefix: str = "") -> None:
        cls._code_prefix = code_prefix or re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cls.__name__)

    @property
    def code(self) -> str:
        return f"{self._code_prefix}.{self.name}".lower()

    def __call__(self, **values: Any) -> Message:
        return Message(self.value.format(**values), self.code, values)
