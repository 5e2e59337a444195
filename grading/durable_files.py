"""Writing files so that they survive a power cut."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def sync_and_close(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_synced(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_once(path: Path, content: bytes) -> None:
    """Leaves an existing file alone. Processes that start together agree on one, which only its owner can read."""
    if path.exists():
        return
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent) as draft:
        write_synced(Path(draft.name), content)
        with suppress(FileExistsError):
            os.link(draft.name, path)
