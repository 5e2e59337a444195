"""Lets an address hold a serial with a slash in it, and survive a forgotten slash at its end."""

import re
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

from django.http import HttpRequest, HttpResponsePermanentRedirect
from django.middleware.common import CommonMiddleware

# Takes a slash's place while an address is matched or built. No serial, code or name may hold it.
_STAND_IN = "\x1f"


def segment(name: str) -> str:
    """The name as one part of an address, for `reverse`."""
    return name.replace("/", _STAND_IN)


class _RedirectKeepingMethod(HttpResponsePermanentRedirect):
    """After a 301 a client repeats its POST as a GET, and takes the 200 for success."""

    status_code = 308


class Addresses(CommonMiddleware):
    response_redirect_class = _RedirectKeepingMethod

    def process_request(self, request: HttpRequest) -> HttpResponsePermanentRedirect | None:
        # WSGI hands over the path with %2F already decoded. Gunicorn also passes it on as it was sent.
        sent = request.META.get("RAW_URI", "").partition("?")[0]
        if sent.startswith("/api/") and "%2f" in sent.lower():
            request.path = request.path_info = unquote(re.sub("%2[Ff]", _STAND_IN, sent))
        return super().process_request(request)

    def process_view(self, request: HttpRequest, view: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> None:
        kwargs.update({key: part.replace(_STAND_IN, "/") for key, part in kwargs.items() if isinstance(part, str)})
