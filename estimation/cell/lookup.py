"""Table look-up for compiled code, one value at a time. `tables` does the same for arrays."""

from numba import njit

from estimation.series import FloatArray


@njit(inline="always")
def bracket(grid: FloatArray, value: float, lower: int) -> tuple[int, int, float]:
    """The nodes either side of `value` and the weight of the upper, searching from the node `lower`.

    On a node or beyond the grid, both are the nearest node.
    """
    last = len(grid) - 1
    while lower < last and value >= grid[lower + 1]:
        lower += 1
    while lower > 0 and value < grid[lower]:
        lower -= 1
    if lower == last or value <= grid[lower]:
        return lower, lower, 0.0
    return lower, lower + 1, (value - grid[lower]) / (grid[lower + 1] - grid[lower])


@njit(inline="always")
def lerp(low: float, high: float, weight: float) -> float:
    return low + (high - low) * weight
