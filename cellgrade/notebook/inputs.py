"""Checks a workflow's arguments. A DataFrame becomes CSV in memory, so the readers check it as they check a file."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from cellgrade.notebook.marks import MARK_COLUMNS, marks_of
from cellgrade.notebook.result import Result
from estimation.errors import InputError
from grading.deferred import pd
from grading.readers.containers import File, MemoryFile, read_file

Source: TypeAlias = "str | Path | pd.DataFrame"
Sources: TypeAlias = "Source | Sequence[Source]"
ModelSource: TypeAlias = str | Path | Result

_Model = TypeVar("_Model")


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not an object of type {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def as_file(source: Source, name: str = "DataFrame") -> File:
    """A DataFrame goes by `name` in messages. Its index counts as a column if it is named or holds times."""
    if isinstance(source, str | os.PathLike):
        return as_path(source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"Give a path or a DataFrame, not an object of type {type(source).__name__}.")
    if source.columns.nlevels > 1:
        raise InputError(f"{name} has several levels of column names: give each column one name.")
    frame = source.drop(columns=[label for label in source.columns if str(label).startswith(MARK_COLUMNS)])
    if frame.index.name is None and frame.index.dtype.kind in "mM":
        frame = frame.rename_axis("time" if frame.index.dtype.kind == "m" else "datetime")
    if levels := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(levels)
    # pandas numbers the columns of a file without a header. Written out, those numbers would be read as a sample.
    text = frame.to_csv(index=False, header=frame.columns.inferred_type != "integer", lineterminator="\n")
    return MemoryFile(name, text.encode(errors="replace"), marks_of(source))


def as_files(sources: Sources) -> list[File]:
    is_list = hasattr(sources, "__iter__") and not hasattr(sources, "to_csv")
    if isinstance(sources, str | os.PathLike | Mapping) or not is_list:
        return [as_file(sources)]
    if not (files := [as_file(source, f"DataFrame {number}") for number, source in enumerate(sources, 1)]):
        raise InputError("Give at least one log.")
    return files


def as_map(column_map: str | None) -> str | None:
    if not isinstance(column_map, str | None):
        raise InputError('Give `column_map` as text, such as "time=1:s,current=I:mA,voltage=3:V".')
    return column_map


def as_model(given: Any, kind: Any, parse: Callable[[bytes, str], _Model], wanted: str) -> _Model:
    """The model in a file, in a result, or given as it is. It must be of this `kind`."""
    if isinstance(given, str | os.PathLike):
        path = as_path(given)
        return parse(read_file(path), path.name)
    if not isinstance(model := given.model if isinstance(given, Result) else given, kind):
        found = type(given if model is None else model).__name__
        raise InputError(f"This needs {wanted}, or the path of its file, not an object of type {found}.")
    return model


def _check(arguments: dict[str, Any], holds: Callable[[Any], bool], wanted: str) -> None:
    for name, value in arguments.items():
        if value is not None and not (isinstance(value, Real) and math.isfinite(value) and holds(value)):
            raise InputError(f"`{name}` must be {wanted}, not {value!r}.")


def check_given(**arguments: float) -> None:
    """Refuses None, which the other checks take for an argument that was left out."""
    if missing := [name for name, value in arguments.items() if value is None]:
        raise InputError(f"`{missing[0]}` must be a number, and none was given.")


def check_finite(**arguments: float | None) -> None:
    _check(arguments, lambda value: True, "a number")


def check_positive(**arguments: float | None) -> None:
    _check(arguments, lambda value: value > 0, "a number above zero")


def check_whole(**arguments: int | None) -> None:
    _check(arguments, lambda value: isinstance(value, Integral), "an integer")


def check_temperature(**arguments: float | None) -> None:
    _check(arguments, lambda value: -60 < value < 150, "between -60 and 150 °C")


def check_soh(**arguments: float | None) -> None:
    """Refuses an SOH given as a fraction, which may be a little over 1."""
    _check(arguments, lambda value: value > 2, "in percent, above 2")


def check_percent(**arguments: float | None) -> None:
    _check(arguments, lambda value: 0 <= value <= 100, "from 0 to 100 %")
