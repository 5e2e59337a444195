"""The storage of a site that keeps its files in a folder."""

import os
from contextlib import suppress
from typing import Any
from uuid import uuid4

from django.core.files import File
from django.core.files.storage import FileSystemStorage

from grading.durable_files import sync_and_close


class WholeFileStorage(FileSystemStorage):
    """As in a bucket, a file appears whole or not at all, and replaces one of its name.

    It is on the disk before `save` returns, since a row will name it and the bench then deletes its journal.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_overwrite=True, **options)

    def _save(self, name: str, content: "File[Any]") -> str:
        draft, path = f"{name}.{uuid4().hex}.part", self.path(name)
        try:
            super()._save(draft, content)  # type: ignore[misc]
            sync_and_close(os.open(self.path(draft), os.O_RDONLY))
            os.replace(self.path(draft), path)
        except BaseException:
            with suppress(OSError):
                self.delete(draft)
            raise
        with suppress(OSError):  # Some network file systems cannot sync a folder.
            sync_and_close(os.open(os.path.dirname(path), os.O_RDONLY))
        return name
