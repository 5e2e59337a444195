"""Results that are slow to compute from stored evidence, kept beside it. Any of them may be deleted."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from estimation.json_text import parse_json
from estimation.plain import plain
from estimation.version import VERSION
from grading.transactions import outside_transaction


def cached_result(key: list[Any], compute: Callable[[], Any]) -> Any:
    """`compute()` as plain data. `key` must hold everything that it depends on, but for the software's version."""
    digest = hashlib.sha256(json.dumps([VERSION, *plain(key)], sort_keys=True).encode()).hexdigest()
    path = f"derived/{digest[:2]}/{digest}.json"
    # A damaged file is replaced, as a missing one is made.
    with suppress(FileNotFoundError, ValueError), default_storage.open(path) as file:
        return parse_json(file.read())
    return outside_transaction(path, partial(_computed_and_kept, path, compute))


def _computed_and_kept(path: str, compute: Callable[[], Any]) -> Any:
    result = plain(compute())
    with suppress(OSError):  # A full disk costs time here, not the result.
        default_storage.save(path, ContentFile(json.dumps(result).encode()))
    return result
