"""Splits the body of a text table into columns, and accounts for every row of it."""

import csv
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from grading.readers.containers import MAX_LINE_BYTES

# Columns that a loaded frame has only if some rows do not fit the table: how many cells each has too many or too few.
MISFIT = -1


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


@dataclass(frozen=True)
class Body:
    """The rows under a header. Frames are keyed by column position, and indexed by row from 0."""

    text: memoryview
    delimiter: str
    width: int
    quoted: bool = True

    def typed(self, positions: Sequence[int], numeric: Collection[int], decimal: str) -> pd.DataFrame | None:
        """The quick way. None unless every row fits and every cell of the numeric columns is a plain number."""
        try:
            return self._read({at: pa.float64() if at in numeric else pa.string() for at in positions}, decimal, None)
        except pa.ArrowInvalid:
            return None

    def as_text(self, positions: Sequence[int]) -> pd.DataFrame:
        ragged: dict[int, str] = {}

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            ragged[row.number - 1] = row.text
            return "skip"

        frame = self._read(dict.fromkeys(positions, pa.string()), ".", set_aside)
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
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(self.text if len(self.text) else b"\n")),
            arrow_csv.ReadOptions(
                column_names=[str(at) for at in range(self.width)], use_threads=False, block_size=2 * MAX_LINE_BYTES
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                quote_char='"' if self.quoted else False,
                newlines_in_values=self.quoted,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            arrow_csv.ConvertOptions(
                include_columns=[str(at) for at in types],
                include_missing_columns=True,
                column_types={str(at): kind for at, kind in types.items()},
                null_values=[""],
                strings_can_be_null=True,
                decimal_point=decimal or ".",
            ),
            memory_pool=pa.system_memory_pool(),
        )
        frame = table.to_pandas(split_blocks=True, self_destruct=True, memory_pool=pa.system_memory_pool())
        return frame.rename(columns=int)
