"""The folder that holds a site's state, and the secrets made there at first start."""

import hashlib
import os
import secrets
import tempfile
from pathlib import Path

from grading.durable_files import write_once

# Unix sockets have a path limit of 104 to 108 bytes.
_LONGEST_SOCKET_PATH = 100


def named_home() -> Path:
    return Path(os.environ.get("CELLGRADE_HOME") or Path.home() / ".cellgrade").expanduser().resolve()


def home_path() -> Path:
    """The home, which is made if it is missing."""
    home = named_home()
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    return home


def stored_secret(path: Path) -> str:
    """The secret in `path`, made on first use. Processes that start together agree on one."""
    write_once(path, secrets.token_urlsafe(50).encode())
    return path.read_text().strip()


def broker_socket(home: Path) -> Path:
    socket = home / "broker.sock"
    if len(os.fsencode(socket)) <= _LONGEST_SOCKET_PATH:
        return socket
    folder = Path(tempfile.gettempdir()) / f"cellgrade-{hashlib.sha256(os.fsencode(home)).hexdigest()[:16]}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user. Remove it, or use a shorter CELLGRADE_HOME.")
    return folder / socket.name
