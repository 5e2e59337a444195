"""Runs, noise and moving windows of a signal. SciPy has some, but takes longer to import than a file to grade."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from estimation.series import FloatArray
from estimation.stats import MAD_TO_SIGMA


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The start and stop of each run of true values, one run a row. `runs(mask).T` unpacks to starts and stops."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def noise_sigma(values: FloatArray) -> float:
    """The standard deviation of white noise, from the median second difference, to ignore trends and steps."""
    return float(MAD_TO_SIGMA * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6)) if len(values) > 2 else 0.0


def first_fall_to(level: float, values: FloatArray, along: FloatArray) -> float:
    """The place on `along` at which a noisy, falling signal first reaches `level`, by linear interpolation."""
    return float(np.interp(-level, -np.minimum.accumulate(values), along))


def moving_majority(flags: NDArray[np.bool_], width: int) -> NDArray[np.bool_]:
    """Whether most of the `width` flags around each are set: the median filter of a threshold. `width` is odd."""
    if not len(flags):
        return flags
    padded = np.pad(flags, width // 2, mode="edge").astype(np.uint8)
    return np.asarray(sum(padded[shift : shift + len(flags)] for shift in range(width)) > width // 2)


def moving_maximum(values: FloatArray, width: int) -> FloatArray:
    """`width` is odd."""
    return np.asarray(sliding_window_view(np.pad(values, width // 2, mode="edge"), width).max(axis=1))


def gaussian_smoothed(values: FloatArray, sigma: int, *, mirrored: bool = False) -> FloatArray:
    """`sigma` is in samples. Beyond its ends the signal stays level, or is `mirrored`, which keeps its sum."""
    radius = 4 * sigma
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    padded = np.pad(values, radius, mode="symmetric" if mirrored else "edge")
    return np.convolve(padded, weights / weights.sum(), mode="valid")
