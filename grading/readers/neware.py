"""Neware's binary files, decoded by fastnda."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from estimation.errors import InputError
from grading.deferred import pd
from grading.readers.containers import zip_members
from grading.readers.tables import Table

_COLUMNS = ("total_time_s", "voltage_V", "current_mA", "capacity_mAh", "step_count", "step_time_s")
_NAMING_KEYS = re.compile("barcode|remark|sample|^sn$", re.IGNORECASE)


def suffix_of(content: bytes, name: str) -> str | None:
    """None unless the content is an .nda or .ndax file."""
    if content.startswith(b"NEWARE"):
        return ".nda"
    return ".ndax" if any(member.endswith(".ndc") for member in zip_members(content, name)) else None


@contextmanager
def _decoding(content: bytes, name: str, suffix: str) -> Iterator[Path]:
    """The content as a file, since fastnda reads only paths. Any failure to decode it becomes an InputError."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"log{suffix}")).write_bytes(content)
        try:
            yield path
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # The decoder has no error type of its own, and a panic is no Exception.
            raise InputError(f"{name} is a damaged or unknown kind of Neware file: export it as CSV.") from error


def _labelled_lines(key: str, value: object) -> list[str]:
    if isinstance(value, dict):
        return [line for inner, item in value.items() for line in _labelled_lines(str(inner), item)]
    return [f"{key}: {value}"] if _NAMING_KEYS.search(key) else []


def heading_lines(content: bytes, name: str, suffix: str) -> list[str]:
    """The metadata that may name the battery. A damaged file has none: reading its samples reports the damage."""
    import fastnda

    with suppress(InputError), _decoding(content, name, suffix) as path:
        return _labelled_lines("", fastnda.read_metadata(path))
    return []


def binary_table(content: bytes, name: str) -> Table | None:
    """None unless the content is an .nda or .ndax file."""
    if not (suffix := suffix_of(content, name)):
        return None
    import fastnda

    with _decoding(content, name, suffix) as path:
        records = fastnda.read(path)
        frame = pd.DataFrame({column: records[column].to_numpy() for column in _COLUMNS})
    if sensors := [column for column in records.columns if "temperature" in column and "setpoint" not in column]:
        frame["temperature_degC"] = records[sensors[0]].to_numpy()
    if "unix_time_s" in records.columns:
        frame["unix_time_s"] = records["unix_time_s"].to_numpy()
    frame["record_id"] = frame.index  # The column by which a table is known to be Neware's.
    return Table(name, list(frame.columns), has_header=True, frame=frame)
