"""From uploaded bytes to text or sheets, within stated limits."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from estimation.errors import InputError
from grading.readers import code_pages

MAX_FILE_BYTES = 1024 * 2**20
MAX_UNPACKED_BYTES = 2048 * 2**20
MAX_COLUMNS = 2000
MAX_LINE_BYTES = 2**20
SAMPLE_BYTES = 2**20
_SURELY_FITS = 128 * 2**20
_BEST_DEFLATE_RATIO = 1032
# No text has so many zero bytes in a row, even in UTF-32. A power cut leaves them in a file being written.
_NUL_RUN = b"\0" * 16
_MOST_NUL_RUNS = 100


@dataclass(frozen=True)
class MemoryFile:
    """Stands for a path where a table was given as a DataFrame. `marks` are what it remembers of its file."""

    name: str
    content: bytes
    marks: Mapping[str, Any]


File = Path | MemoryFile


def as_file(path: str | File) -> File:
    return path if isinstance(path, MemoryFile) else Path(path)


def check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 20} MB: compress or split it.")


@contextmanager
def reading(path: str | File) -> Iterator[None]:
    """Turns a failure to open or read this file into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def read_file(path: str | File) -> bytes:
    if isinstance(path, MemoryFile):
        return path.content
    with reading(path), open(path, "rb") as file:
        check_size(os.fstat(file.fileno()).st_size, Path(path).name)
        return file.read(MAX_FILE_BYTES + 1) if not file.seekable() else file.read()


def unpack(content: bytes, name: str) -> bytes:
    """A file as it was given. It may be packed twice over, as a gzip file is in a zip archive."""
    check_size(len(content), name)
    try:
        content = _without_one_wrapping(_without_one_wrapping(content, name), name)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is a damaged or cut-off gzip or zip file: copy it again.") from error
    check_unpacked(len(content), name)
    if not content or content.isspace():
        raise InputError(f"{name} is empty.")
    return content


def _without_one_wrapping(content: bytes, name: str) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        stated_size = min(int.from_bytes(content[-4:], "little"), _BEST_DEFLATE_RATIO * len(content))
        return _inflate(gzip.GzipFile(fileobj=io.BytesIO(content)), stated_size, name)
    if len(members := [one for one in zip_members(content, name) if not re.search("/$|^__MACOSX", one)]) == 1:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(members[0]) as member:
            return _inflate(member, archive.getinfo(members[0]).file_size, name)
    return content


def _inflate(file: IO[bytes] | gzip.GzipFile, stated_size: int, name: str) -> bytes:
    """In one pass if its stated size is true. Otherwise it is measured first, so that what swells takes no memory."""
    expected = max(_SURELY_FITS, stated_size if stated_size <= MAX_UNPACKED_BYTES else 0)
    content = file.read(expected + 1)
    if len(content) <= expected:
        return content
    size, content = len(content), b""
    while block := file.read(2**24):
        size += len(block)
        check_unpacked(size, name)
    file.seek(0)
    return file.read(size)


def check_unpacked(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MB: split it.")


def zip_members(content: bytes, name: str) -> list[str]:
    if not content.startswith(b"PK\x03\x04"):
        return []
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise InputError(f"{name} is a damaged or cut-off workbook or archive: copy it again.") from error
    check_unpacked(sum(member.file_size for member in members), name)
    return [member.filename for member in members]


def nul_runs(content: bytes) -> int:
    return len(re.findall(_NUL_RUN + b"+", content)) if b"\0" in content else 0


def _without_nul_runs(content: bytes) -> bytes:
    if not (runs := nul_runs(content)):
        return content
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return re.sub(b"(?:\0\0\0\0){4,}", b"", content)
    if runs < _MOST_NUL_RUNS:
        # The number that a run breaks into has lost its end, and must not pass for a reading.
        content = re.sub(rb"(?<=[-0-9.])\x00{16,}(?=[^\x00])", b"?", content)
    return re.sub(_NUL_RUN + b"+", b"", content)


def as_utf8(content: bytes, name: str) -> bytes:
    """The text in UTF-8 with newline line ends. It is not copied if it is so already."""
    return decode(content, name)[0]


def decode(content: bytes, name: str) -> tuple[bytes, code_pages.Guess | None]:
    """As `as_utf8`, with the code page if one had to be guessed."""
    content = _without_nul_runs(content)
    head, code_page = content[:4000], None
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        content = content.decode("utf-32", "replace").encode()
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = _from_utf16(content, "utf-16", name)
    elif max(head[::2].count(0), head[1::2].count(0)) > len(head) / 3:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
        content = _from_utf16(content, encoding, name)
    elif not content.isascii() and (code_page := code_pages.guess(content)):
        content = content.decode(code_page.encoding, "replace").encode()
    if head.startswith(b"%PDF") or len(re.findall(rb"[\x00-\x08\x0e-\x1a]", content[:4000])) > 8 + len(head) / 50:
        raise InputError(f"{name} is not a table: give a text export, a workbook, Parquet, .nda or .ndax.")
    for noise in (codecs.BOM_UTF8, b"\x00", b"\x1a"):
        content = content.replace(noise, b"") if noise[:1] in content else content
    head = content[:SAMPLE_BYTES]
    if re.match(rb"(?i)\s*<(?:\?xml|!doctype|html|table)", head):
        raise InputError(f"{name} is a web page or XML, not a table: open it in a spreadsheet and save it as xlsx.")
    if head.count(b"\r") > head.count(b"\r\n") + 1:
        return re.sub(rb"\r+\n|\r", b"\n", content), code_page
    return content, code_page


def _from_utf16(content: bytes, encoding: str, name: str) -> bytes:
    text = content.decode(encoding, "replace")
    # After a lost byte, digits and line ends turn into these characters.
    if garbled := re.search(
        "[\u0900\u0a00\u0d00\u2c00\u2d00\u2e00\u3100\u3200\u3300\u3400\u3500]{2}|\u3000\u0a00", text
    ):
        row = text.count("\n", 0, garbled.start()) + 1
        raise InputError(f"{name} is damaged: its UTF-16 text is garbled from row {row}. Copy it again.")
    return text.encode()
