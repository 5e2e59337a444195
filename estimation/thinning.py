"""Min-max decimation: fewer rows of a long log, for drawing it."""

from itertools import pairwise

import numpy as np

from estimation.series import FloatArray


def extreme_rows(*columns: FloatArray, most: int) -> np.ndarray:
    """Up to `most` rows in order: the first, the last, and each column's lowest and highest in every stretch."""
    count = len(columns[0])
    if count <= most:
        return np.arange(count)
    rows = {0, count - 1}
    for start, end in pairwise(np.linspace(0, count, (most - 2) // (2 * len(columns)) + 1).astype(int)):
        for column in columns:
            stretch = column[start:end]
            # A stretch with no value keeps a row, so that the gap still shows.
            found = (0,) if np.isnan(stretch).all() else (np.nanargmin(stretch), np.nanargmax(stretch))
            rows.update(start + row for row in found)
    return np.array(sorted(rows))
