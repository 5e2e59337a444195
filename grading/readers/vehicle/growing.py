"""A column that is filled piece by piece."""

import numpy as np


class GrowingColumn:
    """Grows in place. Joining a list of arrays at the end would need twice the memory."""

    def __init__(self, dtype: type) -> None:
        self._dtype = np.dtype(dtype)
        self._bytes = bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    def extend(self, values: np.ndarray) -> None:
        self._bytes += np.ascontiguousarray(values, self._dtype).data

    def pad(self, rows: int, value: float = np.nan) -> None:
        """Fill it up to this many rows."""
        self.extend(np.full(rows - len(self), value, self._dtype))

    def release(self) -> np.ndarray:
        """Hand the values over, leaving it empty."""
        values, self._bytes = np.frombuffer(self._bytes, self._dtype), bytearray()
        return values
