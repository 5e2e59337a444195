"""For load balancers and container health checks. Open to all, so they say only what is up."""

import logging
from collections.abc import Callable
from functools import cache

import redis
from django.conf import settings
from django.core.files.storage import default_storage
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.http import HttpRequest, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

logger = logging.getLogger(__name__)


@cache
def _require_migrated() -> None:
    executor = MigrationExecutor(connection)
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        raise LookupError("migrations are waiting")


def _database() -> None:
    with connection.cursor() as cursor:
        cursor.execute("SELECT 1")
    _require_migrated()


def _broker() -> None:
    url = settings.CELERY_BROKER_URL.replace("redis+socket://", "unix://")
    with redis.from_url(url, socket_timeout=2, socket_connect_timeout=2) as broker:
        broker.ping()


def _storage() -> None:
    default_storage.exists("blobs/ready")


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
