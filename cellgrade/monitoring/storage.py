"""Whether this process has the site's storage, can write to it, and has room.

The site's storage is the one that `serve` was last started with. It holds a mark, a small file that the database
names, and workers move the mark on every minute.
"""

import errno
import logging
import shutil
from contextlib import suppress
from uuid import uuid4

from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import FileSystemStorage, default_storage
from django.db import DatabaseError

from cellgrade.monitoring.models import StorageMark
from estimation.errors import InputError
from grading.models import Measurement
from grading.storage import blob_path

logger = logging.getLogger(__name__)

LEAST_FREE_BYTES = 100_000_000


def _is_local() -> bool:
    return isinstance(default_storage, FileSystemStorage)


def _where() -> str:
    return str(settings.MEDIA_ROOT) if _is_local() else f"the bucket {getattr(default_storage, 'bucket_name', '')}"


def free_bytes() -> dict[str, int]:
    """On the disk of the home, and on that of the files unless they are in a bucket."""
    free = {"home": shutil.disk_usage(settings.CELLGRADE_HOME).free}
    if _is_local():
        with suppress(OSError):
            free["files"] = shutil.disk_usage(settings.MEDIA_ROOT).free
    return free


def _new_mark() -> str:
    return default_storage.save(f"marks/{uuid4().hex}", ContentFile(b"cellgrade\n"))


def try_writing() -> None:
    default_storage.delete(_new_mark())


def _mark() -> str | None:
    return StorageMark.objects.values_list("path", flat=True).first()


def _has_samples(order: str) -> bool:
    """Whether it has any of the first few tests in this order, or there are none."""
    first = Measurement.objects.order_by(order).values_list("samples_sha256", flat=True)[:5]
    return not first or any(default_storage.exists(blob_path(sha256)) for sha256 in first)


def mark_as_the_sites(*, restored: bool = False) -> None:
    """A storage that is out of order, or plainly another, does not keep the site from starting: `/ready/` tells.

    The mark that a `restored` database names stays, since the site that was backed up may share the bucket.
    """
    try:
        if not (_has_samples("-id") or _has_samples("id")):
            raise LookupError("it has neither the oldest nor the newest tests")
        path = _new_mark()
    except Exception as error:  # Each storage has errors of its own.
        logger.error("%s cannot be taken as the site's storage: %s", _where(), error)
        return
    earlier = _mark()
    StorageMark.objects.update_or_create(pk=1, defaults={"path": path})
    if earlier and not restored:
        default_storage.delete(earlier)


def move_mark_on() -> None:
    """Only within the storage that has it. A worker whose mount has dropped must not mark the empty folder."""
    if (earlier := _mark()) and default_storage.exists(earlier):
        path = _new_mark()
        default_storage.delete(earlier if StorageMark.objects.filter(path=earlier).update(path=path) else path)


def is_the_sites() -> bool:
    """A site that has not been served by this version has no mark, and is known by its newest samples."""
    missed = None
    while (mark := _mark()) != missed:  # It may be moved on between the two looks.
        if mark and default_storage.exists(mark):
            return True
        missed = mark
    return not missed and _has_samples("-id")


def require_the_sites_storage(process: str) -> None:
    """A full disk is no reason to refuse: a station must still watch its batteries, and keeps its journals."""
    advice = "Give it the site's files/ folder or its CELLGRADE_S3_BUCKET."
    try:
        if is_the_sites():
            try_writing()
            return
    except DatabaseError:
        raise
    except Exception as error:  # Each storage has errors of its own.
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            return
        raise InputError(f"The {process} does not start: it cannot use {_where()} ({error}). {advice}") from error
    raise InputError(f"The {process} does not start: {_where()} is not the site's storage, or only a copy. {advice}")
