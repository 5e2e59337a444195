"""Sends a cycler's finished exports to a cellgrade site.

    set CELLGRADE_TOKEN=an operator's token
    python watcher.py D:\\Exports --site https://cellgrade.example.com

This one file needs Python 3.8 or later and nothing else. It only reads the folder. It keeps no record of its own, but
asks the site what it already has, so it can be stopped and started at any moment.
"""

from __future__ import annotations

import argparse
import fnmatch
import hashlib
import http.client
import json
import os
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

LOOK_EVERY_S = 2.0
SETTLE_S, LONGEST_SETTLE_S = 10.0, 900.0
RETRY_AFTER_S = 10.0
ANSWER_WITHIN_S = 300.0
MOST_BYTES = 500_000_000
# A proxy may refuse a body above its limit, often 1 MB, by dropping the connection.
_LARGE_BYTES, _MOST_BREAKS = 1_000_000, 3
_NO_EXPORTS = (".*", "~*", "*.tmp", "*.temp", "*.part", "*.partial", "*.lock", "*.lck", "thumbs.db", "desktop.ini")


class SetUpError(Exception):
    """The folder, the site's address, the token or an option is wrong."""


class _SiteAway(Exception):
    pass


class _NotNow(Exception):
    """This file is tried again, and the others go ahead."""


class _BrokenOff(_NotNow):
    pass


class _Refused(Exception):
    """This file is not tried again until it changes."""


class _TooLarge(_Refused):
    """For this program, the site or a proxy before it."""


def _say(text: str) -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "ascii"
    print(time.strftime("%Y-%m-%d %H:%M:%S"), text.encode(encoding, "replace").decode(encoding), flush=True)


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the token to another address, and drop the file."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _explanation(error: urllib.error.HTTPError) -> str:
    try:
        return str(json.loads(error.read())["error"]["message"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError, http.client.HTTPException):
        return f"HTTP {error.code} {error.reason}"


class _Site:
    def __init__(self, url: str, token: str, options: dict[str, str]) -> None:
        self._inbox, self._token, self._options = url.rstrip("/") + "/api/v1/inbox/", token, options
        self._opener = urllib.request.build_opener(_NoRedirect)
        self._has_answered = False

    def _ask(self, request: urllib.request.Request) -> Any:
        request.add_header("Authorization", f"Bearer {self._token}")
        request.add_header("Accept", "application/json")
        # A site that ignored an option, such as the cycler, could give a file to the wrong battery.
        request.add_header("Prefer", "handling=strict")
        try:
            with self._opener.open(request, timeout=ANSWER_WITHIN_S) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            raise self._failure(error) from error
        except (OSError, ValueError, RecursionError, http.client.HTTPException) as error:
            raise _SiteAway(str(getattr(error, "reason", error))) from error

    def _failure(self, error: urllib.error.HTTPError) -> Exception:
        why = _explanation(error)
        if error.code in (409, 500):
            return _NotNow(why)
        if error.code > 500 or error.code in (408, 429):
            return _SiteAway(why)
        if not self._has_answered:
            return SetUpError(f"{self._inbox} refuses this watcher: {why}")
        return {400: _Refused, 413: _TooLarge}.get(error.code, _SiteAway)(why)

    def check_in(self) -> None:
        """Has the token and the options checked."""
        body = urllib.parse.urlencode(self._options).encode()
        self._ask(urllib.request.Request(f"{self._inbox}check-in/", body))
        self._has_answered = True

    def has(self, path: str, content: bytes) -> bool:
        query = urllib.parse.urlencode({"path": path, "sha256": hashlib.sha256(content).hexdigest()})
        known = self._ask(urllib.request.Request(f"{self._inbox}?{query}"))["results"]
        return any(file["state"] != "new" for file in known)  # A new one was broken off by a restart of the site.

    def send(self, path: str, content: bytes, age_s: float) -> str:
        """Returns what became of the file. It gives an age, not a time, since this PC's clock may be wrong."""
        boundary, fields = uuid.uuid4().hex, {"path": path, "age_s": f"{age_s:.0f}", **self._options}
        part = f"--{boundary}\r\nContent-Disposition: form-data; name="
        head = "".join(f'{part}"{name}"\r\n\r\n{value}\r\n' for name, value in fields.items())
        head += f'{part}"file"; filename="export"\r\n\r\n'
        body = b"".join([head.encode(), content, f"\r\n--{boundary}--\r\n".encode()])
        headers = {"Content-Type": f"multipart/form-data; boundary={boundary}"}
        try:
            return str(self._ask(urllib.request.Request(self._inbox, body, headers))["reason"])
        except _SiteAway as away:
            self.check_in()  # If the site answers, the trouble is with this file, which must not hold up the others.
            raise _BrokenOff(f"sending it was broken off ({away})") from away

    def report_too_large(self, path: str, size: int, age_s: float) -> None:
        body = urllib.parse.urlencode({"path": path, "size": size, "age_s": f"{age_s:.0f}"}).encode()
        self._ask(urllib.request.Request(f"{self._inbox}too-large/", body))


@dataclass
class _File:
    # Its size and time of change.
    stamp: tuple[int, int]
    due_at: float
    settle_s: float
    sent: bool = False
    problem: str = ""
    breaks: int = 0


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _require_unlocked(file: BinaryIO) -> None:
    """Windows refuses to open or read a locked file. Elsewhere a lock must be asked about."""
    try:
        import fcntl
    except ImportError:
        return
    for lock in (fcntl.flock, fcntl.lockf):
        try:
            lock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            lock(file, fcntl.LOCK_UN)
        except (BlockingIOError, PermissionError):
            raise _NotNow("another program has locked it") from None
        except OSError:  # This file system has no locks.
            continue


def _read_whole(path: str, stamp: tuple[int, int]) -> bytes:
    if stamp[0] > MOST_BYTES:
        raise _TooLarge(f"it is larger than {MOST_BYTES // 1_000_000} MB")
    try:
        with open(path, "rb") as file:
            _require_unlocked(file)
            content = file.read(stamp[0] + 1)
        unchanged = _stamp(os.stat(path)) == stamp and len(content) == stamp[0]
    except OSError as error:
        raise _NotNow(f"it is locked or cannot be opened ({error.strerror})") from error
    if not unchanged:
        raise _NotNow("it is still being written")
    return content


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatch.fnmatchcase(name.lower(), pattern.lower()) for pattern in patterns)


class _Folder:
    def __init__(self, root: str, patterns: list[str], settle_s: float) -> None:
        self._root, self._patterns, self._settle_s = root, patterns, settle_s
        self._files: dict[str, _File] = {}
        self._unreadable: set[str] = set()

    def _note_unreadable(self, error: OSError) -> None:
        if error.filename not in self._unreadable:
            self._unreadable.add(error.filename)
            _say(f"{error.filename} cannot be listed: {error.strerror}")

    def _exports(self) -> Iterator[tuple[str, tuple[int, int]]]:
        for folder, inner, names in os.walk(self._root, onerror=self._note_unreadable):
            inner[:] = [name for name in inner if not name.startswith((".", "$"))]
            for name in names:
                path = os.path.join(folder, name)
                try:
                    if _matches(name, self._patterns) and not _matches(name, _NO_EXPORTS) and os.path.isfile(path):
                        yield path, _stamp(os.stat(path))
                except OSError:  # It has just been renamed.
                    continue

    def look(self) -> None:
        known, self._files = self._files, {}
        for path, stamp in self._exports():
            file = known.get(path)
            if file is None or file.stamp != stamp:
                settle_s = file.settle_s if file else self._settle_s
                # A live log grows again after every pause, and would be sent after each.
                if file and file.sent and stamp[0] > file.stamp[0]:
                    settle_s = min(2 * settle_s, max(LONGEST_SETTLE_S, settle_s))
                elif file and stamp[0] < file.stamp[0]:
                    settle_s = self._settle_s
                file = _File(stamp, time.monotonic() + settle_s, settle_s)
            if stamp[0]:
                self._files[path] = file

    def _name(self, path: str) -> str:
        return os.path.relpath(path, self._root).replace(os.sep, "/").encode(errors="replace").decode().strip()

    def _deliver(self, site: _Site, path: str, file: _File) -> None:
        name, size, age_s = self._name(path), file.stamp[0], max(time.time() - file.stamp[1] / 1e9, 0)
        try:
            content = _read_whole(path, file.stamp)
            if not site.has(name, content):
                _say(f"{name}: {site.send(name, content, age_s)}")
        except (_TooLarge, _BrokenOff) as problem:
            file.breaks += 1
            if isinstance(problem, _TooLarge) or (file.breaks == _MOST_BREAKS and size > _LARGE_BYTES):
                site.report_too_large(name, size, age_s)
            raise

    def _send(self, site: _Site, path: str, file: _File) -> None:
        name = self._name(path)
        try:
            self._deliver(site, path, file)
            file.sent = True
        except (_NotNow, _Refused) as problem:
            file.due_at = time.monotonic() + (RETRY_AFTER_S if isinstance(problem, _NotNow) else float("inf"))
            if file.problem != str(problem):
                file.problem = str(problem)
                _say(f"{name} is not sent: {problem}")

    def send_settled(self, site: _Site) -> None:
        """Oldest first, so that a later export of a test replaces an earlier one."""
        now = time.monotonic()
        for path, file in sorted(self._files.items(), key=lambda item: item[1].stamp[1]):
            if not file.sent and file.due_at <= now:
                self._send(site, path, file)

    def left(self) -> list[str]:
        return [*self._unreadable, *(self._name(path) for path, file in self._files.items() if not file.sent)]


def _once(folder: _Folder, site: _Site, settle_s: float) -> int:
    try:
        site.check_in()
        folder.look()
        time.sleep(settle_s)
        folder.look()
        folder.send_settled(site)
    except (_SiteAway, _NotNow) as away:
        print(f"cellgrade: The site does not answer ({away}). Nothing is lost: run this again.", file=sys.stderr)
        return 1
    for name in folder.left():
        _say(f"{name} is left for the next run.")
    return 1 if folder.left() else 0


def _for_ever(folder: _Folder, site: _Site) -> int:
    answering = None
    while True:
        folder.look()
        try:
            if not answering:
                site.check_in()
                _say("The site answers. Finished exports are sent to it.")
            answering = True
            folder.send_settled(site)
        except (_SiteAway, _NotNow, _Refused) as away:
            if answering is not False:
                _say(f"The site does not answer ({away}). The files wait until it does.")
            answering = False
        time.sleep(LOOK_EVERY_S)


def _seconds(text: str) -> float:
    if not 0 < float(text) <= 86400:
        raise argparse.ArgumentTypeError("give seconds, above 0 and up to a day")
    return float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="where the cycler exports to; its subfolders are watched too")
    parser.add_argument("--site", required=True, metavar="URL", help="the site's address; the token is CELLGRADE_TOKEN")
    parser.add_argument("--once", action="store_true", help="send what is there and exit, with 1 if a file is left")
    parser.add_argument("--cycler", default="", metavar="NAME", help="the cycler whose channels the files name")
    parser.add_argument("--map", default="", help="a column map, or the name of a saved one")
    parser.add_argument("--pattern", action="append", help="only such files, as in *.csv; may be repeated")
    settle = f"seconds without a change before a file is sent (default {SETTLE_S:g}, or {LOOK_EVERY_S:g} with --once)"
    parser.add_argument("--settle", type=_seconds, metavar="S", help=settle)


def run(args: argparse.Namespace) -> int:
    token = os.environ.get("CELLGRADE_TOKEN", "").strip().strip('"')
    if not (token and token.isascii() and token.isprintable()):
        raise SetUpError("Set CELLGRADE_TOKEN to an operator's API token.")
    if not args.site.lower().startswith(("http://", "https://")):
        raise SetUpError(f"--site {args.site}: give an address that begins with http:// or https://.")
    if not os.path.isdir(args.folder):
        raise SetUpError(f"{args.folder} is not a folder.")
    settle_s = args.settle or (LOOK_EVERY_S if args.once else SETTLE_S)
    site = _Site(args.site, token, {"cycler": args.cycler, "column_map": args.map})
    folder = _Folder(args.folder, args.pattern or ["*"], settle_s)
    return _once(folder, site, settle_s) if args.once else _for_ever(folder, site)


def _main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_arguments(parser)
    try:
        return run(parser.parse_args())
    except SetUpError as error:
        print(f"cellgrade: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(_main())
