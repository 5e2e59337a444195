"""A battery's SOH as a screening model estimated it."""

from typing import Any

from grading.models import Battery


def estimate_inputs(battery: Battery) -> dict[str, Any] | None:
    return None
