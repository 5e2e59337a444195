"""Searches whose result is the same on every processor.

A library optimiser takes differences over steps near the rounding error and stops at a tolerance, so the last bits of
a sum decide where it ends. These take wide differences and move on a grid, so rounding errors cannot grow.
"""

from collections.abc import Callable

import numpy as np

from estimation.series import FloatArray

_POINTS = 9
_ITERATIONS = 12
# The least damping keeps a step well-posed where two parameters are nearly collinear.
_DAMPINGS = (1e-4, 1e-3, 1e-2, 1e-1, 1, 10)
_LEAST_GAIN = 1e-3
_MOVES_PER_STEP = 16


def grid_search(cost: Callable[[float], float], candidates: FloatArray, zooms: int = 3) -> float:
    """The best candidate, refined on ever finer grids between its neighbours."""
    for _ in range(zooms + 1):
        best = int(np.argmin([cost(candidate) for candidate in candidates]))
        found = float(candidates[best])
        candidates = np.linspace(candidates[max(best - 1, 0)], candidates[min(best + 1, len(candidates) - 1)], _POINTS)
    return found


def levenberg_marquardt(
    residuals: Callable[[FloatArray], FloatArray], start: FloatArray, steps: FloatArray
) -> FloatArray:
    """Levenberg-Marquardt from `start`. `steps` are those of the differences, one for each parameter."""
    values, errors = start, residuals(start)
    for _ in range(_ITERATIONS):
        changes = np.column_stack([residuals(values + step) - errors for step in np.diag(steps)])
        if not np.isfinite(changes).all() or not changes.any():
            break
        sizes = np.linalg.norm(changes, axis=0)
        sizes = np.maximum(sizes, 1e-3 * sizes.max())
        scaled = changes / sizes
        for damping in _DAMPINGS:
            move = np.linalg.solve(scaled.T @ scaled + damping * np.eye(len(steps)), -scaled.T @ errors)
            tried = values + np.round(move / sizes * _MOVES_PER_STEP) / _MOVES_PER_STEP * steps
            tried_errors = residuals(tried)
            if tried_errors @ tried_errors < (1 - _LEAST_GAIN) * (errors @ errors):
                values, errors = tried, tried_errors
                break
        else:
            break
    return values
