"""Splits the body of a text table into columns, and accounts for every row of it."""

from __future__ import annotations

import atexit
import csv
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from grading.deferred import arrow_csv, pa, pc, pd
from grading.readers.containers import MAX_LINE_BYTES

# A column that a frame has only if some rows do not fit the table: how many cells each has too many or too few.
MISFIT = -1

_lent_to_arrow: WeakValueDictionary[int, Any] = WeakValueDictionary()


def _lend(thing: Any) -> Any:
    _lent_to_arrow[id(thing)] = thing
    return thing


@atexit.register
def _wait_for_arrow() -> None:
    """Arrow reads ahead on a thread, which aborts the process if it lets go of a Python object during shutdown."""
    deadline = time.monotonic() + 1
    while _lent_to_arrow and time.monotonic() < deadline:
        time.sleep(0.002)


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


class FileSpan(NamedTuple):
    path: Path
    offset: int
    length: int


@dataclass(frozen=True)
class Body:
    """The rows under a header. Frames are keyed by column position, and indexed by row from 0."""

    # The bytes, or where they lie on disk.
    source: memoryview | FileSpan
    delimiter: str
    width: int
    quoted: bool = True

    def typed(self, positions: Sequence[int], numeric: Collection[int], decimal: str) -> pd.DataFrame | None:
        """Parses numbers directly. None unless every row fits and the numeric columns hold only numbers."""
        try:
            return self._read(
                {at: pa.float64() if at in numeric else pa.large_string() for at in positions}, decimal, None
            )
        except pa.ArrowInvalid:
            return None

    def as_text(self, positions: Sequence[int]) -> pd.DataFrame:
        ragged: dict[int, str] = {}

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            ragged[row.number - 1] = row.text
            return "skip"

        frame = self._read(dict.fromkeys(positions, pa.large_string()), ".", set_aside)
        if not ragged:
            return frame
        frame.index = pd.Index(np.delete(np.arange(len(frame) + len(ragged)), list(ragged)))
        rows = [split_line(line, self.delimiter) for line in ragged.values()]
        cells = {at: [row[at] or None if at < len(row) else None for row in rows] for at in positions}
        others = pd.DataFrame(cells, index=list(ragged), dtype="str")
        # Spare delimiters at the end of a row do no harm.
        others[MISFIT] = [
            len(row) - self.width if any(row[self.width :]) else min(len(row) - self.width, 0) for row in rows
        ]
        return pd.concat([frame, others]).sort_index().fillna({MISFIT: 0})

    def _read(self, types: dict[int, pa.DataType], decimal: str, on_ragged: object) -> pd.DataFrame:
        batches = arrow_csv.open_csv(
            self._stream(),
            arrow_csv.ReadOptions(
                column_names=[str(at) for at in range(self.width)], use_threads=False, block_size=MAX_LINE_BYTES
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                quote_char='"' if self.quoted else False,
                newlines_in_values=self.quoted,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged and _lend(on_ragged),
            ),
            arrow_csv.ConvertOptions(
                include_columns=[str(at) for at in types],
                include_missing_columns=True,
                column_types={str(at): kind for at, kind in types.items()},
                null_values=["", "-", "N/A"],
                decimal_point=decimal or ".",
            ),
        )
        # Numbers are copied out block by block, so that a large file's are never in memory twice.
        numbers = {at: bytearray() for at, kind in types.items() if pa.types.is_floating(kind)}
        texts: dict[int, list[pa.Array]] = {at: [] for at in types if at not in numbers}
        for batch in batches:
            for at, column in zip(types, batch.columns, strict=True):
                if at in numbers:
                    numbers[at] += column.to_numpy(zero_copy_only=False).data
                else:
                    texts[at].append(_trimmed(column))
        columns = {at: np.frombuffer(packed) for at, packed in numbers.items()}
        columns |= {at: pa.chunked_array(parts, pa.large_string()).to_pandas() for at, parts in texts.items()}
        return pd.DataFrame({at: columns[at] for at in types}, copy=False)

    def _stream(self) -> pa.NativeFile:
        if isinstance(self.source, memoryview):
            return pa.BufferReader(pa.py_buffer(_lend(np.frombuffer(self.source or b"\n", np.uint8))))
        path, offset, length = self.source
        return pa.OSFile(str(path)).get_stream(offset, length)


def _trimmed(cells: pa.Array) -> pa.Array:
    cells = pc.ascii_trim_whitespace(cells)
    blank = pc.equal(cells, "")
    return pc.if_else(blank, None, cells) if blank.true_count else cells
