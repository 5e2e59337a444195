"""Middleware that times and logs each request."""

import logging
import time
import uuid
from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from prometheus_client import Histogram

from cellgrade.monitoring.logs import request_id

logger = logging.getLogger("cellgrade.requests")

REQUEST_SECONDS = Histogram(
    "cellgrade_request_seconds", "Time taken to answer.", ["method", "route", "status"], registry=None
)
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")

Handler = Callable[[HttpRequest], HttpResponse]


def observe_requests(get_response: Handler) -> Handler:
    def observe(request: HttpRequest) -> HttpResponse:
        started = time.perf_counter()
        request_id.set(uuid.uuid4().hex)
        response = get_response(request)
        seconds = time.perf_counter() - started
        # The route's name, not the path: a verification address is a secret, and serials would swamp the metrics.
        route = request.resolver_match.view_name if request.resolver_match else "other"
        method = request.method if request.method in _METHODS else "other"
        REQUEST_SECONDS.labels(method, route, response.status_code).observe(seconds)
        details = {"method": method, "route": route, "status": response.status_code, "seconds": round(seconds, 4)}
        logger.info("%s %s %s", method, route, response.status_code, extra={"details": details})
        response["X-Request-ID"] = request_id.get()
        return response

    return observe
