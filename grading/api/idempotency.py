"""One effect for each Idempotency-Key.

The key is stored in the same transaction as the request's effect. A racing retry therefore waits at the unique index
until the first has committed, and a request that fails or dies leaves its key free.
"""

import hashlib
import json
import re
from collections.abc import Callable
from datetime import timedelta
from functools import wraps
from typing import Any, cast

from celery import shared_task
from django.contrib.auth.models import User
from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.http import QueryDict
from django.utils import timezone
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from estimation.errors import InputError
from grading.errors import Conflict
from grading.models.idempotency import AnsweredRequest

HEADER = "Idempotency-Key"
KEY_PATTERN = r"^[!-~]{1,255}$"
KEPT_FOR = timedelta(days=7)


def _file_digest(file: UploadedFile) -> list[str | None]:
    digest = hashlib.sha256()
    for chunk in file.chunks():
        digest.update(chunk)
    file.seek(0)
    return [file.name, digest.hexdigest()]


def _fingerprint(request: Request) -> str:
    """Of the parsed body, since a multipart boundary changes with every retry."""
    data = dict(request.data.lists()) if isinstance(request.data, QueryDict) else request.data
    text = json.dumps([request.get_full_path(), data], sort_keys=True, default=_file_digest)
    return hashlib.sha256(text.encode()).hexdigest()


def _replay(answered: AnsweredRequest) -> Response:
    headers = {"Idempotent-Replay": "true"} | ({"Location": answered.location} if answered.location else {})
    return Response(json.loads(answered.body) if answered.body else None, answered.status, headers=headers)


def once(handler: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(handler)
    def handle(request: Request, *args: Any, **kwargs: Any) -> Any:
        key = request.headers[HEADER]
        if not re.fullmatch(KEY_PATTERN, key):
            raise InputError(f"An {HEADER} is 1 to 255 printable ASCII characters with no space, such as a UUID.")
        fingerprint = _fingerprint(request)
        with transaction.atomic():
            answered, first = AnsweredRequest.objects.get_or_create(
                user=cast(User, request.user), key=key, defaults={"fingerprint": fingerprint}
            )
            if answered.fingerprint != fingerprint:
                raise Conflict(f"This {HEADER} was used for a different request. Use a new one for each.")
            if not first:
                return _replay(answered)
            response = handler(request, *args, **kwargs)
            if isinstance(response, Response) and response.status_code < 400:
                answered.status, answered.location = response.status_code, response.get("Location", "")
                answered.body = JSONRenderer().render(response.data).decode()
                answered.save()
            else:
                answered.delete()
            return response

    return handle


@shared_task(every_s=3600)
def forget_old_keys() -> None:
    AnsweredRequest.objects.filter(created_at__lt=timezone.now() - KEPT_FOR).delete()
