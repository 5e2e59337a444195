"""Where a part's cells lay in the module or pack that it arrived in."""

from itertools import takewhile
from typing import TYPE_CHECKING

from grading.evidence.lineage import arrived_in

if TYPE_CHECKING:
    from grading.models import Battery

# Parts in series have their pack's rating, give or take the rounding of data sheets.
_SAME_RATING = 0.25


def _cells_in_parent(part: "Battery", whole: "Battery") -> range | None:
    if not part.position or abs(part.type.rated_capacity_ah / whole.type.rated_capacity_ah - 1) > _SAME_RATING:
        return None
    places = list(whole.children.order_by("position").values_list("position", "type__series"))
    if sum(place == part.position for place, _ in places) > 1:
        return None
    if modules := whole.type.modules():
        fits = part.position <= len(modules) and len(modules[part.position - 1]) == part.type.series
        return modules[part.position - 1] if fits else None
    # Without a layout, only a whole set of parts shows where each one lay.
    if [place for place, _ in places] != list(range(1, len(places) + 1)):
        return None
    first = 1 + sum(series for _, series in places[: part.position - 1])
    return range(first, first + part.type.series) if sum(series for _, series in places) == whole.type.series else None


def cells_in(battery: "Battery", holder: "Battery") -> range | None:
    """The numbers that the battery's cells had in something that it arrived in, or None if that is not certain."""
    numbers = range(1, battery.type.series + 1)
    for part in takewhile(lambda inner: inner.pk != holder.pk, arrived_in(battery)):
        if part.parent is None or (outer := _cells_in_parent(part, part.parent)) is None:
            return None
        numbers = outer[numbers.start - 1 : numbers.stop - 1]
    return numbers
