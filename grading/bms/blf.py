"""Vector's binary log (BLF). python-can reads it too, but builds a message for every frame of the bus."""

import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import IO, NamedTuple

from grading.bms.listener import Frame

SIGNATURE = b"LOGG"
# The header's size, then the start as year, month, day, hour, minute, second and millisecond.
_FILE = struct.Struct("<4xL32xHH2xHHHHH")
# Signature, header size, size and type.
_CONTAINER = struct.Struct("<4sH2xLL")
# The same, then the unit of its time and the time.
_OBJECT = struct.Struct("<4sH2xLLL4xQ")
_ID = struct.Struct("<4xL")
_CONTAINER_TYPE, _CONTAINER_FIELDS = 10, 16
# Vector's hold 128 kB.
_MOST_BYTES = 1 << 24
_CLASSIC = struct.Struct("<HBB4x8s")
_FD, _FD_64 = struct.Struct("<HB11xB5x8s"), struct.Struct("<BxB9xL24x")
_CLASSIC_TYPES, _FD_TYPE, _FD_64_TYPE = (1, 86), 100, 101
_FRAME_TYPES = frozenset({*_CLASSIC_TYPES, _FD_TYPE, _FD_64_TYPE})
_REMOTE, _REMOTE_FD_64 = 0x80, 0x10


class Container(NamedTuple):
    unpacked_bytes: int
    frame_count: int
    # Only those with the IDs that were asked for.
    frames: list[Frame]


def _start_s(file: IO[bytes]) -> float:
    size, year, month, day, hour, minute, second, millisecond = _FILE.unpack(file.read(_FILE.size))
    file.seek(size)
    with suppress(ValueError):
        return datetime(year, month, day, hour, minute, second, 1000 * millisecond, UTC).timestamp()
    return 0.0


def _containers(file: IO[bytes]) -> Iterator[bytes]:
    while head := file.read(_CONTAINER.size):
        signature, _, size, kind = _CONTAINER.unpack(head)
        if signature != b"LOBJ" or not _CONTAINER.size <= size <= _MOST_BYTES:
            raise EOFError
        body = file.read(size - _CONTAINER.size)
        file.read(size % 4)
        if kind == _CONTAINER_TYPE:
            content = body[_CONTAINER_FIELDS:]
            yield zlib.decompressobj().decompress(content, _MOST_BYTES) if any(body[:2]) else content
        if len(body) < size - _CONTAINER.size:
            raise EOFError


def _channel_and_data(kind: int, body: bytes) -> tuple[int, bytes | None]:
    """A remote frame has no data, and one longer than classic CAN's has none that can be used."""
    if kind == _FD_64_TYPE:
        channel, length, flags = _FD_64.unpack_from(body)
        data, remote = body[_FD_64.size :], flags & _REMOTE_FD_64
    else:
        channel, flags, length, data = (_FD if kind == _FD_TYPE else _CLASSIC).unpack_from(body)
        remote = flags & _REMOTE
    return channel, None if remote else data[:length] if length <= 8 else b""


def read_blf(file: IO[bytes], ids: Collection[int]) -> Iterator[Container]:
    """The log's containers in their order. Damage is an EOFError."""
    try:
        start_s, rest = _start_s(file), b""
        for content in _containers(file):
            data, at, count = rest + content, 0, 0
            frames: list[Frame] = []
            # An object may be padded, and may go on in the next container.
            while 0 <= (found := data.find(b"LOBJ", at, at + 8)) <= len(data) - _OBJECT.size:
                _, header_size, size, kind, unit, ticks = _OBJECT.unpack_from(data, found)
                if not _CONTAINER.size <= size <= _MOST_BYTES:
                    raise EOFError
                if found + size > len(data):
                    break
                at = found + size
                if kind in _FRAME_TYPES:
                    count += 1
                    if (can_id := _ID.unpack_from(data, found + header_size)[0] & 0x1FFFFFFF) in ids:
                        channel, payload = _channel_and_data(kind, data[found + header_size : at])
                        if payload is not None:
                            frames.append(
                                (start_s + ticks * (1e-5 if unit == 1 else 1e-9), str(channel), can_id, payload)
                            )
            rest = data[at:]
            yield Container(len(content), count, frames)
            if found < 0 and len(rest) >= 8:
                raise EOFError
    except struct.error:
        raise EOFError from None
