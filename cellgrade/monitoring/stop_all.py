"""Stop all while the database, and with it every sign-in and token, cannot be read or written.

Who may stop tests is noted outside the database every few seconds, as hashes. That note serves Stop all alone.
"""

import hashlib
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context

from django.conf import settings
from django.contrib.auth import HASH_SESSION_KEY, SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.db import connection
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.middleware.csrf import get_token
from django.urls import reverse
from django.utils import timezone
from django.views.decorators.csrf import csrf_protect

from cellgrade.access.models import Token
from cellgrade.monitoring.requests import Handler
from grading.api.errors import error_body
from grading.rendering import render_standalone
from grading.roles import Role, has_role
from instruments.services import broadcast
from instruments.services.stop_signal import await_answers, last_stop_s, signal_stop
from instruments.services.wording import StopReport

# How long to wait for the normal view, and how long if the caller cannot be authorised without the database.
TIMEOUT_S, LONGEST_TIMEOUT_S = 2.0, 10.0
_ROSTER = "may-stop-all"


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def note_who_may_stop() -> None:
    users = User.objects.filter(is_active=True).prefetch_related("groups")
    allowed = {str(user.pk): user for user in users if has_role(user, Role.OPERATOR)}
    tokens = Token.objects.filter(revoked_at=None, user__in=allowed.values()).exclude(scope=Role.VIEWER.label)
    digests = list(tokens.values_list("secret_sha256", flat=True))
    for session in Session.objects.filter(expire_date__gt=timezone.now()):
        held = session.get_decoded()
        user = allowed.get(held.get(SESSION_KEY, ""))
        if user and held.get(HASH_SESSION_KEY) == user.get_session_auth_hash():
            digests.append(_digest(session.session_key))
    broadcast.post(_ROSTER, {"at_s": time.time(), "digests": digests})


def _was_allowed(secret: str) -> bool:
    newest = max(broadcast.read(_ROSTER), key=lambda roster: roster["at_s"], default={"digests": ()})
    return _digest(secret) in newest["digests"]


@csrf_protect
def _passes_csrf(request: HttpRequest) -> HttpResponse:
    return HttpResponse()


def _may_stop(request: HttpRequest) -> bool:
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() in ("bearer", "token"):
        return _was_allowed(secret.strip())
    session_key = request.COOKIES.get(settings.SESSION_COOKIE_NAME, "")
    return _was_allowed(session_key) and _passes_csrf(request).status_code == 200


@csrf_protect
def _page(request: HttpRequest, title: str, advice: str, status: int) -> HttpResponse:
    return render_standalone("stop_all", status, title=title, advice=advice, csrf_token=get_token(request))


def _nothing_stopped(request: HttpRequest, report: str) -> HttpResponse:
    if request.path.startswith("/api/"):
        return JsonResponse(error_body("nothing_stopped", report), status=503)
    return _page(request, "Nothing was stopped", report, 503)


def _report(request: HttpRequest, signal_s: float) -> HttpResponse:
    heard = await_answers(signal_s)
    if not heard.stations:
        return _nothing_stopped(request, heard.report)
    if request.path.startswith("/api/"):
        answer = {"stopped": heard.tests, "recorded": False, "stations": heard.stations, "message": heard.report}
        return JsonResponse(answer)
    return _page(request, "Stop all was heard", heard.report, 200)


def _respond_in_thread(get_response: Handler, request: HttpRequest) -> "Future[HttpResponse]":
    """Handles the request in a thread of its own, since a database that hangs gives no error."""
    answer: Future[HttpResponse] = Future()

    def respond() -> None:
        try:
            answer.set_result(get_response(request))
        finally:
            connection.close()

    if connection.in_atomic_block:  # Another thread could not see into this transaction.
        answer.set_result(get_response(request))
    else:
        threading.Thread(target=copy_context().run, args=(respond,), daemon=True).start()
    return answer


def _successful_response(answer: "Future[HttpResponse]", within_s: float) -> HttpResponse | None:
    with suppress(TimeoutError):
        if (response := answer.result(within_s)).status_code < 500:
            return response
    return None


def _stop(get_response: Handler, request: HttpRequest) -> HttpResponse:
    request.body  # noqa: B018  Read once, before two threads want it.
    began_s, answer = time.time(), _respond_in_thread(get_response, request)
    if response := _successful_response(answer, TIMEOUT_S):
        return response
    if _may_stop(request):
        signal_s = last_stop_s()
        return _report(request, signal_s if signal_s >= began_s else signal_stop())
    if response := _successful_response(answer, LONGEST_TIMEOUT_S - TIMEOUT_S):
        return response
    # The usual way may have checked the caller and signalled, and then found that it cannot write.
    if (signal_s := last_stop_s()) >= began_s:
        return _report(request, signal_s)
    return _nothing_stopped(request, StopReport.UNCHECKED())


def stop_all_without_database(get_response: Handler) -> Handler:
    """Middleware, which must come before that of sessions."""

    def respond(request: HttpRequest) -> HttpResponse:
        stops = request.method == "POST" and request.path.endswith("/stop-all/")
        if stops and request.path in (reverse("console:stop-all"), reverse("job-stop-all")):
            return _stop(get_response, request)
        response = get_response(request)
        if response.status_code >= 500 and request.method == "GET" and request.path == reverse("console:bench"):
            advice = "The database may be away. Tests go on under their own guards, and can still be stopped here."
            response.content = (page := _page(request, "The bench board cannot be shown", advice, 500)).content
            response.cookies.update(page.cookies)
            response["Content-Length"] = str(len(page.content))
        return response

    return respond
