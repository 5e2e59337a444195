"""Fits one cell's discharge curve to a template, which is the limiting cell's.

    V(depth) = template(start + (end - start) depth) - drop - drift depth

Cells of one type share a curve. Less charge at the start shifts it, less capacity shrinks it, and more resistance
lowers it. The drift is for cells that warm unequally, or whose resistances part towards empty.

`start` and `end` are searched on a grid. At each point, drop and drift follow by least squares with Gaussian priors.
The points with χ² within 4 of the least form the 95 % region. The method is this project's own.
"""

from dataclasses import dataclass

import numpy as np

from estimation.series import FloatArray

# Charge drawn, as a share of the string's capacity.
DEPTH = np.linspace(0, 1, 201)
# Before this the load is still settling, which follows time and not charge.
SETTLED_DEPTH = 0.04
_COMPARED_POINTS = slice(8, None, 3)
# Two cells differ smoothly, so a curve holds only about this many independent residuals.
INDEPENDENT_POINTS = 8
# Per cell: the residual between two cells of equal health.
_LEAST_RESIDUAL_V = 0.0007
# The lowest and highest `start`, then `end`.
_SEARCH_BOUNDS = np.array([[-1.0, 0.5], [0.3, 1.03]])
_GRID_POINTS = 25
_REFINEMENTS = 4


@dataclass(frozen=True)
class AlignmentPrior:
    """Means and standard deviations, from the rest before the discharge and the voltage step onto its load."""

    start: float
    start_sigma: float
    drop_v: float
    drop_sigma_v: float
    drift_sigma_v: float


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where on the template the cell began and ended, and how far below it ran at the end.

    The first of each is the best fit. The rest are all that the data also allow, at 95 %.
    """

    start: FloatArray
    end: FloatArray
    drop_v: FloatArray


def _residuals(
    template_v: FloatArray, cell_v: FloatArray, start: FloatArray, end: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each grid point and each point compared, how far the cell ran below the template, and the point's weight."""
    placed = start[:, None] + (end - start)[:, None] * DEPTH[_COMPARED_POINTS]
    # A cell with less resistance than the limiting one may run a little past the template's end.
    beyond_v = np.maximum(placed - 1, 0) * (template_v[-1] - template_v[-2]) / DEPTH[1]
    drops_v = np.interp(placed, DEPTH, template_v) + beyond_v - cell_v[_COMPARED_POINTS]
    # Steep parts weigh less, since a small error in charge gives a large one in voltage there.
    steepness = np.abs(np.gradient(cell_v, DEPTH))[_COMPARED_POINTS] / max(np.ptp(cell_v), 1e-6)
    weights = (placed >= SETTLED_DEPTH) / (1 + (steepness / 3) ** 2)
    return drops_v, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)


def _chi_square(drops_v: FloatArray, weights: FloatArray, prior: AlignmentPrior) -> tuple[FloatArray, FloatArray]:
    """The χ² of each grid point with its best drop and drift, and its drop at the end of the discharge."""
    basis = np.vander(DEPTH[_COMPARED_POINTS], 2, increasing=True)
    excess_v = drops_v - prior.drop_v
    gram = (weights @ (basis[:, :, None] * basis[:, None, :]).reshape(-1, 4)).reshape(-1, 2, 2)
    moments, squares = (weights * excess_v) @ basis, (weights * excess_v**2).sum(axis=1)

    def fitted(ridge: FloatArray) -> tuple[np.ndarray, FloatArray]:
        line = np.linalg.solve(gram + np.diag(ridge), moments[..., None])[..., 0]
        return line, squares - (line * moments).sum(axis=1)

    # The noise variance is estimated from the least residual of any grid point.
    noise = (max(fitted(np.full(2, 1e-9))[1].min(), 0) + _LEAST_RESIDUAL_V**2) / INDEPENDENT_POINTS
    line, squared_error = fitted(noise / np.square([prior.drop_sigma_v, prior.drift_sigma_v]))
    return squared_error / noise, prior.drop_v + line.sum(axis=1)


def align(template_v: FloatArray, cell_v: FloatArray, prior: AlignmentPrior) -> Alignment:
    """The alignments that fit. Both curves are one cell's volts over DEPTH.

    The grid is refined in steps. Gradient descent would find only one of the many alignments that fit a flat curve.
    """
    box = _SEARCH_BOUNDS
    for _ in range(_REFINEMENTS):
        start, end = (axis.ravel() for axis in np.meshgrid(*np.linspace(box[:, 0], box[:, 1], _GRID_POINTS).T))
        overlapping = (end - start > 0.3) & (end > 0.35 * (end - start))
        start, end = start[overlapping], end[overlapping]
        step = np.diff(box, axis=1) / (_GRID_POINTS - 1)
        chi_square, drops_v = _chi_square(*_residuals(template_v, cell_v, start, end), prior)
        chi_square += (start - prior.start) ** 2 / (prior.start_sigma**2 + step[0] ** 2 / 4)
        ranked = np.argsort(chi_square)
        allowed = ranked[chi_square[ranked] <= chi_square.min() + 4]
        box = np.array([[values.min(), values.max()] for values in (start[allowed], end[allowed])])
        box = np.clip(box + step * [-2, 2], _SEARCH_BOUNDS[:, :1], _SEARCH_BOUNDS[:, 1:])
    return Alignment(start[allowed], end[allowed], drops_v[allowed])
