"""For load balancers and container health checks. Open to all, so they say only what is up."""

import logging
import time
from collections.abc import Callable
from functools import cache, lru_cache

import redis
from django.conf import settings
from django.db import connection
from django.http import HttpRequest, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from cellgrade.monitoring import storage
from cellgrade.monitoring.migrated import is_migrated

logger = logging.getLogger(__name__)

_WRITE_EVERY_S = 5


@cache
def _require_migrated() -> None:
    if not is_migrated():
        raise LookupError("migrations are waiting")


def _database() -> None:
    with connection.cursor() as cursor:
        cursor.execute("SELECT 1")
    _require_migrated()


def _broker() -> None:
    url = settings.CELERY_BROKER_URL.replace("redis+socket://", "unix://")
    with redis.from_url(url, socket_timeout=2, socket_connect_timeout=2) as broker:
        broker.ping()


@lru_cache(maxsize=1)
def _require_writable(period: int) -> None:
    """A success is cached for its period, since the check needs no sign-in and writes a file."""
    storage.try_writing()


def _storage() -> None:
    _require_writable(int(time.monotonic() / _WRITE_EVERY_S))
    if not storage.is_the_sites():
        raise LookupError("it is not the one that the site was last started with")
    for place, free in storage.free_bytes().items():
        if free < storage.LEAST_FREE_BYTES:
            raise OSError(f"only {free / 1e6:.0f} MB are free on the disk of the {place}")


def _works(name: str, check: Callable[[], None]) -> bool:
    try:
        check()
    except Exception as error:  # Each client library has errors of its own.
        logger.warning("The %s is not ready: %s", name, error)
        return False
    return True


@require_safe
@never_cache
def alive(request: HttpRequest) -> JsonResponse:
    return JsonResponse({"alive": True})


@require_safe
@never_cache
def ready(request: HttpRequest) -> JsonResponse:
    checks = {"database": _database, "broker": _broker, "storage": _storage}
    parts = {name: _works(name, check) for name, check in checks.items()}
    return JsonResponse({"ready": all(parts.values()), **parts}, status=200 if all(parts.values()) else 503)
