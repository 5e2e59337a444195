"""The site's cyclers, for an upload that names one."""

from typing import Any

from django.db.models import Q

from instruments.models import Instrument


def cyclers_named(name: str, **_: Any) -> list[dict[str, Any]]:
    named = Instrument.objects.filter(Q(name__iexact=name) | Q(serial=name), role=Instrument.Role.CYCLER)
    return [cycler.record() for cycler in named]
