"""Answers to requests that reach no view: JSON in the API's error shape under /api/, a page elsewhere."""

import io
import sys

from django.conf import settings
from django.core.exceptions import RequestDataTooBig
from django.http import HttpRequest, HttpResponse, JsonResponse

from cellgrade.monitoring.requests import Handler
from grading.api.errors import error_body
from grading.errors import RETRY_AFTER_S, is_busy
from grading.readers.containers import MAX_FILE_BYTES
from grading.rendering import render_standalone

# Beside its files, a form has fields and the lines that divide its parts.
_FORM_BYTES = 2**16


def _is_public(request: HttpRequest) -> bool:
    return request.path.lower().startswith("/v/")


def _refusal(request: HttpRequest, status: int, code: str, title: str, advice: str) -> HttpResponse:
    if request.path.startswith("/api/"):
        return JsonResponse(error_body(code, f"{title}. {advice}"), status=status)
    return render_standalone("refusal", status, title=title, advice=advice, public=_is_public(request))


def _busy(request: HttpRequest) -> HttpResponse:
    response = _refusal(request, 503, "busy", "The database is busy", "Wait a few seconds, then try again.")
    response["Retry-After"] = str(RETRY_AFTER_S)
    return response


def bad_request(request: HttpRequest, exception: Exception | None = None) -> HttpResponse:
    if is_busy(exception):  # Django takes a session that it could not save for one that was ended.
        return _busy(request)
    if isinstance(exception, RequestDataTooBig):
        title = f"The request is larger than the limit of {settings.DATA_UPLOAD_MAX_MEMORY_SIZE >> 20} MB"
        return _refusal(request, 413, "too_large", title, "Files do not count toward it. Send fewer rows at a time.")
    advice = "It is malformed or too large, or its host is neither the site's public address nor in CELLGRADE_HOSTS."
    return _refusal(request, 400, "invalid", "The request cannot be used", advice)


def forbidden(request: HttpRequest, exception: Exception) -> HttpResponse:
    advice = str(exception) or "Your role does not allow this. Ask an administrator."
    return _refusal(request, 403, "permission_denied", "Not allowed (403)", advice)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if _is_public(request):
        advice = "This site issued no document with this address. Check the address, or ask the issuer."
        return _refusal(request, 404, "not_found", "Unknown certificate", advice)
    return _refusal(request, 404, "not_found", "Nothing is at this address", "Check it for a typing error.")


def server_error(request: HttpRequest) -> HttpResponse:
    if is_busy(sys.exception()):
        return _busy(request)
    advice = "Try again. If it goes on, give an administrator the time: the site's log has the details."
    return _refusal(request, 500, "server_error", "Something went wrong", advice)


def refuse_nul(get_response: Handler) -> Handler:
    """Middleware. PostgreSQL cannot even search for a NUL, and no record holds one."""

    def check(request: HttpRequest) -> HttpResponse:
        if "\0" in request.path or "%00" in request.META.get("QUERY_STRING", ""):
            return bad_request(request)
        return get_response(request)

    return check


def _give_length(request: HttpRequest) -> bool:
    """Django takes a chunked body for an empty one. Hand it a short one whole, and say whether this one was short."""
    most = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    body = request.META["wsgi.input"].read(most + 1)
    request.META["CONTENT_LENGTH"], request._stream = str(len(body)), io.BytesIO(body)
    return len(body) <= most


def refuse_large_bodies(get_response: Handler) -> Handler:
    """Middleware, which must come before any that reads a form."""

    def check(request: HttpRequest) -> HttpResponse:
        length = request.META.get("CONTENT_LENGTH") or ""
        # A server sets wsgi.input_terminated if its stream ends where the body does.
        if not length and "Transfer-Encoding" in request.headers and request.META.get("wsgi.input_terminated"):
            try:
                short = _give_length(request)
            except OSError:
                return bad_request(request)
            if not short:
                advice = f"Send a body of over {settings.DATA_UPLOAD_MAX_MEMORY_SIZE >> 20} MB with Content-Length."
                return _refusal(request, 411, "length_required", "The upload does not state its size", advice)
        elif length.isdecimal() and float(length) > MAX_FILE_BYTES + _FORM_BYTES:
            title = f"The upload is larger than the limit of {MAX_FILE_BYTES >> 20} MB"
            return _refusal(request, 413, "too_large", title, "Compress or split the file, or send fewer at a time.")
        return get_response(request)

    return check
