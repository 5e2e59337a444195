"""Results as data that JSON can hold."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np


@cache
def field_names(kind: type) -> tuple[str, ...] | None:
    """None if the class is not a dataclass."""
    return tuple(field.name for field in fields(kind)) if is_dataclass(kind) else None


def finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def plain(value: Any) -> Any:
    """Dataclasses become dicts, arrays and tuples lists, and a number that is not finite None."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if (names := field_names(value.__class__)) is not None:
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
