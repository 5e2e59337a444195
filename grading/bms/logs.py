"""The frames of a CAN log, read as a stream. The format is told from the content, never from the name."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, cast

from estimation.errors import InputError
from estimation.messages import Message
from grading.bms import blf
from grading.bms.formats import PYTHON_CAN_READERS, TEXT_FORMATS, TextFormat
from grading.bms.listener import Frame
from grading.bms.make import id_in_hex
from grading.bms.wording import BmsWarning

# A day of a busy bus is about 200 million.
MOST_FRAMES = 1_000_000_000
# Bounds what is unpacked of a file that holds few frames.
_MOST_BYTES_A_FRAME = 100
_CHUNK = 1 << 18
_OPENING = 1 << 15
_LONGEST_LINE = 1000
_DECIMAL_ASC = re.compile(r"^base +dec", re.MULTILINE)
_BLANK_LINE = re.compile(r"^[ \t]*\n", re.MULTILINE)
_SEPARATORS = str.maketrans(",;\t", "   ")
NEEDS_PYTHON_CAN = "needs python-can: install cellgrade[can]"


def _bytes_of(text: str, length: str) -> bytes:
    """Empty if the line is cut short, so that it breaks the transfer that it is part of."""
    if text[:1] in ",;":
        text = text.translate(_SEPARATORS)
    try:
        data = bytes.fromhex(text)
    except ValueError:
        # Some loggers, and spreadsheets, leave out a byte's leading zero.
        words = text.translate(_SEPARATORS).split()
        data = (
            bytes(int(word, 16) for word in words)
            if text[0].isspace() and all(len(word) < 3 for word in words)
            else b""
        )
    if not length:
        return data
    return data[: int(length)] if len(data) >= int(length) else b""


def as_candump(frames: Iterable[Frame]) -> bytes:
    lines = []
    for time_s, bus, can_id, data in frames:
        name = "".join(bus.split()) or "0"
        lines.append(f"({time_s or 0:.6f}) {name} {id_in_hex(can_id)}#{data.hex().upper()}\n")
    return "".join(lines).encode()


class CanLog:
    """`count` and `warnings` are known once `frames` has been gone through."""

    def __init__(self, path: Path, name: str = "", most_frames: int = MOST_FRAMES) -> None:
        self.path, self.name, self._most_frames = path, name or str(path), most_frames
        self.count = self._unreadable = 0
        self._damaged = False

    @property
    def warnings(self) -> list[Message]:
        unreadable = [BmsWarning.UNREADABLE_LINES(count=self._unreadable)] if self._unreadable else []
        return unreadable + ([BmsWarning.DAMAGED_END(count=self.count)] if self._damaged else [])

    def reopened(self) -> "CanLog":
        return CanLog(self.path, self.name, self._most_frames)

    def _open(self) -> IO[bytes]:
        with open(self.path, "rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        return cast(IO[bytes], gzip.open(self.path)) if packed else open(self.path, "rb")

    def frames(self, ids: Collection[int]) -> Iterator[Frame]:
        """Those with one of these IDs, in the log's order."""
        self.count = self._unreadable = 0
        with self._open() as file:
            try:
                yield from self._read(file, ids)
            except (EOFError, zlib.error, gzip.BadGzipFile):
                self._damaged = True
        if not self.count:
            raise InputError(
                f"{self.name} holds no CAN frame in a known format: candump, SavvyCAN CSV, CRTD, Vector ASC or BLF, "
                "PEAK TRC, or another that python-can reads."
            )

    def _read(self, file: IO[bytes], ids: Collection[int]) -> Iterator[Frame]:
        head = file.read(_OPENING)
        file.seek(0)
        if head.startswith(blf.SIGNATURE):
            yield from self._unpack(file, ids)
            return
        encoding = "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            if (reader := _python_can_reader(head.decode(encoding, "replace"))) is None:
                yield from self._parse(text, ids)
            else:
                sources = {"SqliteReader": self.path, "MF4Reader": file}
                yield from self._through_python_can(reader, sources.get(reader, text), ids)

    def _unpack(self, file: IO[bytes], ids: Collection[int]) -> Iterator[Frame]:
        unpacked = 0
        for container in blf.read_blf(file, ids):
            self.count, unpacked = self.count + container.frame_count, unpacked + container.unpacked_bytes
            self._require_within_limit(max(self.count, unpacked // (2 * _MOST_BYTES_A_FRAME)))
            yield from container.frames

    def _require_within_limit(self, frames: int) -> None:
        if frames > self._most_frames:
            raise InputError(f"{self.name} is longer than {self._most_frames:,} frames. Split it.")

    def _chunks(self, text: IO[str]) -> Iterator[str]:
        """Whole lines, each with its line end, and without the quotes that a spreadsheet puts around fields."""
        rest, size = "", 0
        while chunk := text.read(_CHUNK):
            size += len(chunk)
            self._require_within_limit(max(self.count, size // _MOST_BYTES_A_FRAME))
            lines, end, rest = (rest + chunk.replace('"', "")).rpartition("\n")
            rest = rest[:_LONGEST_LINE]
            yield lines + end
        yield rest and rest + "\n"

    def _parse(self, text: IO[str], ids: Collection[int]) -> Iterator[Frame]:
        @lru_cache(maxsize=4096)
        def wanted(id_text: str) -> int | None:
            return can_id if (can_id := int(id_text, 16)) in ids else None

        form: TextFormat | None = None
        for index, chunk in enumerate(self._chunks(text)):
            form = form or _format_of(chunk)
            if form is None and index:
                return
            rows = form.frame.findall(chunk) if form else []
            self._count_lines(chunk, len(rows), form)
            if form is None:
                continue
            time_at, bus_at, id_at, scale = form.time_group, form.bus_group, form.id_group, form.seconds_per_unit
            for row in rows:
                if (can_id := wanted(row[id_at])) is not None:
                    try:
                        time_s = float(row[time_at]) * scale if row[time_at] else None
                    except ValueError:
                        time_s = None
                    yield time_s, row[bus_at], can_id, _bytes_of(row[4], row[3])

    def _count_lines(self, chunk: str, frames: int, form: TextFormat | None) -> None:
        self.count += frames
        if others := chunk.count("\n") - frames:
            remarks = len(form.remark.findall(chunk)) if form and form.remark else 0
            self._unreadable += max(others - remarks - len(_BLANK_LINE.findall(chunk)), 0)

    def _through_python_can(self, reader: str, source: Any, ids: Collection[int]) -> Iterator[Frame]:
        try:
            import can
        except ImportError:
            raise InputError(f"Reading {self.name} {NEEDS_PYTHON_CAN}.") from None
        messages = None
        try:
            messages = getattr(can, reader)(source)
            for message in messages:
                self.count += 1
                self._require_within_limit(self.count)
                if message.arbitration_id in ids and not (message.is_error_frame or message.is_remote_frame):
                    bus = "" if message.channel is None else str(message.channel)
                    yield message.timestamp, bus, message.arbitration_id, bytes(message.data)
        except InputError:
            raise
        except Exception as error:  # Its readers raise whatever their parsing happens to meet.
            if not self.count:
                raise InputError(f"{self.name} cannot be read by python-can's {reader}: {error}") from error
            self._damaged = True
        finally:
            with suppress(Exception):
                if messages is not None:
                    messages.stop()


def _python_can_reader(opening: str) -> str | None:
    """None if the log is text that is read here, which is several times faster."""
    if _DECIMAL_ASC.search(opening):
        return "ASCReader"
    reader = next((name for start, name in PYTHON_CAN_READERS if start.match(opening.lstrip().encode())), None)
    return None if reader in ("ASCReader", "TRCReader") and _format_of(opening.replace("\r", "")) else reader


def _format_of(chunk: str) -> TextFormat | None:
    matches = {form: len(form.frame.findall(chunk[:_OPENING])) for form in TEXT_FORMATS}
    best = max(matches, key=matches.__getitem__)
    return best if matches[best] else None
