"""From uploaded bytes to text or sheets, within stated limits."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from estimation.errors import InputError

MAX_FILE_BYTES = 1024 * 2**20
MAX_UNPACKED_BYTES = 2048 * 2**20
MAX_COLUMNS = 2000
MAX_LINE_BYTES = 2**20
SAMPLE_BYTES = 2**20
_SURELY_FITS = 128 * 2**20

# Time, voltage, current, temperature, capacity and serial: a code page is right when it spells one of them.
_TELLTALE_WORDS = {
    "cp949": "시간|전압|전류|온도|용량|번호|종류",
    "gb18030": "时间|电压|电流|温度|容量|序列号",
}


def check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 20} MB: compress or split it.")


def read_file(path: str | Path) -> bytes:
    try:
        with open(path, "rb") as file:
            check_size(os.fstat(file.fileno()).st_size, Path(path).name)
            return file.read(MAX_FILE_BYTES + 1) if not file.seekable() else file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def unpack(content: bytes, name: str) -> bytes:
    check_size(len(content), name)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _inflate(gzip.GzipFile(fileobj=io.BytesIO(content)), name)
        elif len(members := [one for one in zip_members(content, name) if not re.search("/$|^__MACOSX", one)]) == 1:
            with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(members[0]) as member:
                content = _inflate(member, name)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is a damaged or cut-off gzip or zip file: copy it again.") from error
    check_unpacked(len(content), name)
    if not content or content.isspace():
        raise InputError(f"{name} is empty.")
    return content


def _inflate(file: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    """Whatever is beyond real use is only measured at first, so that a file built to swell takes no memory."""
    content = file.read(_SURELY_FITS)
    if len(content) < _SURELY_FITS:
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


def as_utf8(content: bytes, name: str) -> bytes:
    """The text in UTF-8 with newline line ends. It is not copied if it is so already."""
    head = content[:4000]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        content = content.decode("utf-32", "replace").encode()
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = _from_utf16(content, "utf-16", name)
    elif max(head[::2].count(0), head[1::2].count(0)) > len(head) / 3:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
        content = _from_utf16(content, encoding, name)
    elif not content.isascii():
        content = _from_code_page(content)
    if head.startswith(b"%PDF") or len(re.findall(rb"[\x00-\x08\x0e-\x1a]", content[:4000])) > 8 + len(head) / 50:
        raise InputError(f"{name} is not a table: give a text export, a workbook, Parquet, .nda or .ndax.")
    for noise in (codecs.BOM_UTF8, b"\x00", b"\x1a"):
        content = content.replace(noise, b"") if noise[:1] in content else content
    head = content[:SAMPLE_BYTES]
    if head.count(b"\r") > head.count(b"\r\n") + 1:
        return re.sub(rb"\r+\n|\r", b"\n", content)
    return content


def _from_utf16(content: bytes, encoding: str, name: str) -> bytes:
    text = content.decode(encoding, "replace")
    # After a lost byte, digits and line ends turn into these characters.
    if garbled := re.search(
        "[\u0900\u0a00\u0d00\u2c00\u2d00\u2e00\u3100\u3200\u3300\u3400\u3500]{2}|\u3000\u0a00", text
    ):
        row = text.count("\n", 0, garbled.start()) + 1
        raise InputError(f"{name} is damaged: its UTF-16 text is garbled from row {row}. Copy it again.")
    return text.encode()


def _from_code_page(content: bytes) -> bytes:
    try:
        content.decode()
    except UnicodeDecodeError as error:
        sample = content[:4000] + b"\n" + content[max(4000, error.start - 100) :][:SAMPLE_BYTES]
        return content.decode(_code_page(sample), "replace").encode()
    return content


def _code_page(sample: bytes) -> str:
    text = sample.decode(errors="replace")
    if sample.startswith(codecs.BOM_UTF8) or len(re.findall("[^\x00-\x7f]", text)) > 5 * text.count("\ufffd"):
        return "utf-8"  # with a few damaged bytes
    for encoding, words in _TELLTALE_WORDS.items():
        if re.search(words, sample.decode(encoding, "replace")):
            return encoding
    # Western letters stand alone among ASCII, where Korean and Chinese come in runs of two bytes each.
    runs = b"".join(re.findall(rb"(?:[\xa1-\xfe]{2}){2,}", sample))
    if 2 * len(runs) < len(re.findall(rb"[\x80-\xff]", sample)):
        return "cp1252"
    return (
        "gb18030"
        if re.search("[\u4e00-\ufaff\ufffd]", re.sub("[가-힣]", "", runs.decode("cp949", "replace")))
        else "cp949"
    )
