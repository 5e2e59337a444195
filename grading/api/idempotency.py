"""One effect for each Idempotency-Key.

The key is stored in the same transaction as the request's effect. A racing retry therefore waits at the unique index
until the first has committed, and a request that fails or dies leaves its key free. A `repeatable` request only
claims its key first and stores its answer last: a retry in between runs it again, to no second effect.
"""

import hashlib
import json
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial, wraps
from typing import Any, cast

from celery import shared_task
from django.contrib.auth.models import User
from django.core.files.uploadedfile import UploadedFile
from django.db import IntegrityError, OperationalError, transaction
from django.db.models import QuerySet
from django.http import QueryDict
from django.utils import timezone
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from estimation.errors import InputError
from grading.errors import Conflict
from grading.models.idempotency import AnsweredRequest
from grading.prepared import prepared
from grading.transactions import write_transaction

HEADER = "Idempotency-Key"
KEY_PATTERN = r"^[!-~]{1,255}$"
KEPT_FOR = timedelta(days=7)
_UNANSWERED = 0
Handler = Callable[..., Any]


def _file_digest(file: UploadedFile) -> list[str | None]:
    digest = hashlib.file_digest(file, "sha256")
    file.seek(0)
    return [file.name, digest.hexdigest()]


def _fingerprint(request: Request) -> str:
    """A hash of the address and the parsed body. The raw one has a new multipart boundary on every retry."""
    data = dict(request.data.lists()) if isinstance(request.data, QueryDict) else request.data
    text = json.dumps([request.get_full_path(), data], sort_keys=True, default=_file_digest)
    return hashlib.sha256(text.encode()).hexdigest()


def _replay(answered: AnsweredRequest) -> Response:
    headers = {"Idempotent-Replay": "true"} | ({"Location": answered.location} if answered.location else {})
    return Response(json.loads(answered.body) if answered.body else None, answered.status, headers=headers)


def repeatable(handler: Handler) -> Handler:
    """For a POST that stores nothing, or whose service adds nothing when it is given the same again.

    It runs outside the key's transaction, so it may parse and analyse freely.
    """
    vars(handler)["repeatable"] = True
    return handler


def is_repeatable(handler: Handler) -> bool:
    return getattr(handler, "repeatable", False)


@prepared
def _with_key(user_id: int, key: str) -> QuerySet[AnsweredRequest]:
    return AnsweredRequest.objects.filter(user=user_id, key=key)


def _claim_key(request: Request, fingerprint: str) -> AnsweredRequest:
    user, key = cast(User, request.user), request.headers[HEADER]
    if (answered := next(_with_key(user.pk, key), None)) is None:
        with suppress(IntegrityError), transaction.atomic():
            return AnsweredRequest.objects.create(user=user, key=key, fingerprint=fingerprint)
        # A racing retry claimed it first.
        answered, _ = AnsweredRequest.objects.get_or_create(user=user, key=key, defaults={"fingerprint": fingerprint})
    if answered.fingerprint != fingerprint:
        raise Conflict(f"This {HEADER} was used for a different request. Use a new one for each.")
    return answered


def _release_key(claimed: AnsweredRequest) -> None:
    AnsweredRequest.objects.filter(pk=claimed.pk, status=_UNANSWERED).delete()


def _store_answer(claimed: AnsweredRequest, response: Any) -> Any:
    """Keep a successful answer for retries. If a racing retry has stored one already, return that."""
    if not isinstance(response, Response) or response.status_code >= 400:
        _release_key(claimed)
        return response
    body = JSONRenderer().render(response.data).decode()
    answer = {"status": response.status_code, "location": response.get("Location", ""), "body": body}
    same = {"user_id": claimed.user_id, "key": claimed.key}
    if AnsweredRequest.objects.filter(pk=claimed.pk, status=_UNANSWERED).update(**answer):
        return response
    first, new = AnsweredRequest.objects.get_or_create(**same, defaults=answer | {"fingerprint": claimed.fingerprint})
    return _replay(first) if not new and first.status and first.fingerprint == claimed.fingerprint else response


@write_transaction
def _answer_in_one_transaction(request: Request, fingerprint: str, respond: Callable[[], Any]) -> Any:
    claimed = _claim_key(request, fingerprint)
    return _replay(claimed) if claimed.status else _store_answer(claimed, respond())


def _answer_repeatable(request: Request, fingerprint: str, respond: Callable[[], Any]) -> Any:
    if (claimed := _claim_key(request, fingerprint)).status:
        return _replay(claimed)
    try:
        response = respond()
    except OperationalError:  # Freeing the key would fail too. The same request can still use it.
        raise
    except Exception:
        _release_key(claimed)
        raise
    return _store_answer(claimed, response)


def once(handler: Handler) -> Handler:
    @wraps(handler)
    def handle(request: Request, *args: Any, **kwargs: Any) -> Any:
        if not re.fullmatch(KEY_PATTERN, request.headers[HEADER]):
            raise InputError(f"An {HEADER} is 1 to 255 printable ASCII characters with no space, such as a UUID.")
        answer = _answer_repeatable if is_repeatable(handler) else _answer_in_one_transaction
        return answer(request, _fingerprint(request), partial(handler, request, *args, **kwargs))

    return handle


@shared_task(every_s=3600)
def forget_old_keys() -> None:
    AnsweredRequest.objects.filter(created_at__lt=timezone.now() - KEPT_FOR).delete()
