"""Numbers grouped into ranges, such as a pack's cells or a logger's inputs."""

from collections.abc import Iterable
from itertools import groupby


def consecutive_runs(numbers: Iterable[int]) -> list[list[int]]:
    """As in [3, 5, 6, 7] -> [[3], [5, 6, 7]]. Within a run, a number less its index is constant."""
    return [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
