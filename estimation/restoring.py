"""Deserialising: reading typed records back from the data that `plain` made of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np

from estimation.messages import Message
from estimation.plain import field_names
from estimation.series import FloatArray


def messages_in(record: Any) -> Iterator[Message]:
    """Every message that a record holds, at any depth."""
    if isinstance(record, Message):
        yield record
    elif names := field_names(record.__class__):
        for name in names:
            yield from messages_in(getattr(record, name))
    elif isinstance(record, tuple):
        for item in record:
            yield from messages_in(item)


def restore(kind: Any, stored: Any, coded: Mapping[str, Message]) -> Any:
    """`stored` as the annotation `kind`. A text found in `coded` gets its code back.

    Unknown keys are ignored. A field that an older release did not store takes its default, or None.
    """
    return None if stored is None else _restorer(kind)(stored, coded)


@cache
def _restorer(kind: Any) -> Callable[[Any, Mapping[str, Message]], Any]:
    """Cached, because taking an annotation apart is slower than restoring a value."""
    if kind == FloatArray:
        return lambda stored, _: np.array(stored, float)
    if is_dataclass(kind) and isinstance(kind, type):
        parts = [(one.name, one.type, one.default is one.default_factory is MISSING) for one in fields(kind)]
        return lambda stored, coded: kind(
            **{name: restore(of, stored.get(name), coded) for name, of, needed in parts if needed or name in stored}
        )
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return _restorer(next(one for one in arguments if one is not NoneType))
    if origin is tuple:
        return lambda stored, coded: tuple(restore(arguments[0], item, coded) for item in stored)
    if origin is Mapping:
        return lambda stored, coded: {key: restore(arguments[1], item, coded) for key, item in stored.items()}
    if kind is Message:
        return lambda stored, coded: coded.get(stored, Message(stored))
    return lambda stored, _: stored
