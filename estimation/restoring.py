"""Reading typed records back from the data that `plain` made of them."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np

from estimation.messages import Message
from estimation.series import FloatArray


def messages_in(record: Any) -> Iterator[Message]:
    """Every message that a record holds, at any depth."""
    if isinstance(record, Message):
        yield record
    elif is_dataclass(record):
        for field in fields(record):
            yield from messages_in(getattr(record, field.name))
    elif isinstance(record, tuple):
        for item in record:
            yield from messages_in(item)


def restore(kind: Any, stored: Any, coded: Mapping[str, Message]) -> Any:
    """`stored` as the annotation `kind`. A text found in `coded` gets its code back.

    Unknown keys are ignored. A field that an older release did not store takes its default, or None.
    """
    if stored is None:
        return None
    if kind == FloatArray:
        return np.array(stored, float)
    if is_dataclass(kind) and isinstance(kind, type):
        wanted = (one for one in fields(kind) if one.name in stored or one.default is one.default_factory is MISSING)
        return kind(**{one.name: restore(one.type, stored.get(one.name), coded) for one in wanted})
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return restore(next(one for one in arguments if one is not NoneType), stored, coded)
    if origin is tuple:
        return tuple(restore(arguments[0], item, coded) for item in stored)
    if origin is Mapping:
        return {key: restore(arguments[1], item, coded) for key, item in stored.items()}
    return coded.get(stored, Message(stored)) if kind is Message else stored
