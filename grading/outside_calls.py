"""Calling an address that an administrator has set: a webhook, or the heartbeat's."""

from typing import Any

_TIMEOUT_S = 10


def call_address(method: str, url: str, **options: Any) -> str:
    """Returns why the call failed, or an empty string. No redirect is followed, and the answer's body is not read."""
    import requests

    try:
        with requests.request(method, url, timeout=_TIMEOUT_S, allow_redirects=False, stream=True, **options) as answer:
            return "" if 200 <= answer.status_code < 300 else f"It answered with status {answer.status_code}."
    except (requests.RequestException, ValueError) as error:
        return f"It could not be reached ({type(error).__name__})."
