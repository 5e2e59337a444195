"""Labels for locations, of the same size as a battery's."""

from collections.abc import Sequence
from typing import Any

from django.http import HttpResponse

from estimation.errors import InputError
from grading.downloads import file_response
from grading.models import Location
from reports.labels import typeset_labels

MOST_LABELS = 2_000


def location_labels_response(locations: Sequence[Location]) -> HttpResponse:
    if not 0 < len(locations) <= MOST_LABELS:
        raise InputError(f"Choose from 1 to {MOST_LABELS:,} locations to label, not {len(locations):,}.")
    labels: list[dict[str, Any]] = [
        {
            "name": location.name,
            "code": location.code,
            "lines": [line for line in (location.parent and f"in {location.parent}", location.note) if line],
        }
        for location in locations
    ]
    return file_response(typeset_labels("location_labels", labels, code_key="code"), "location labels.pdf")
