"""Lenient and strict handling (RFC 7240) of what a route would ignore."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any
from urllib.parse import quote

from django.core.exceptions import SuspiciousOperation
from django.http import HttpResponseBase
from django.utils.cache import patch_vary_headers
from rest_framework.exceptions import APIException, ValidationError
from rest_framework.response import Response

from grading.api.ignored import find_ignored

STRICT = "handling=strict"
IGNORED_HEADER = "Cellgrade-Ignored"
IGNORED_KEY = "ignored"
# Proxies refuse an answer whose headers fill a few kilobytes.
_LONGEST_IN_HEADER = 60


def _prefers_strict(header: str) -> bool:
    """Of two preferences with one name, the first counts."""
    preferences = (re.sub(r'[\s"]', "", one.partition(";")[0]).lower() for one in header.split(","))
    return next((one for one in preferences if one.startswith("handling=")), None) == STRICT


def _for_header(name: str) -> str:
    encoded = quote(name, safe="[]")
    return encoded if len(encoded) <= _LONGEST_IN_HEADER else encoded[:_LONGEST_IN_HEADER].rsplit("%", 1)[0] + "..."


class Handling:
    """What one request would have ignored, and whether that refuses it or is only reported."""

    def __init__(self, view: Any) -> None:
        self._strict = not view.always_obeyed and _prefers_strict(view.request.headers.get("Prefer", ""))
        self._refused = False
        self._ignored: dict[str, str] = {}
        with suppress(*((APIException, SuspiciousOperation) if view.always_obeyed else ())):
            self._ignored = find_ignored(view)

    def guard(self, handler: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(handler)
        def handle(*args: Any, **kwargs: Any) -> Any:
            if self._strict and self._ignored:
                self._refused = True
                raise ValidationError({name: [reason] for name, reason in self._ignored.items()})
            return handler(*args, **kwargs)

        return handle

    def report(self, response: HttpResponseBase) -> None:
        patch_vary_headers(response, ["Prefer"])
        # A strict retry of a lenient request replays the stored answer, so the preference was not applied.
        if self._strict and (self._refused or not self._ignored):
            response["Preference-Applied"] = STRICT
        elif self._ignored:
            response[IGNORED_HEADER] = ", ".join(map(_for_header, self._ignored))
            if isinstance(response, Response) and isinstance(response.data, dict):
                response.data = {IGNORED_KEY: self._ignored, **response.data}
