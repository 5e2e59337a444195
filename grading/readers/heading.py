"""The first lines of an export, where a cycler writes the battery's barcode and its channel."""

from grading.readers import containers, neware, workbooks

_MOST_LINES, _LONGEST_LINE = 80, 2000
_HEAD_BYTES = 2**16


def _first_lines(text: bytes) -> list[str]:
    return text[:_HEAD_BYTES].decode(errors="replace").splitlines()[:_MOST_LINES]


def heading_of(content: bytes, name: str) -> list[str]:
    """Of a workbook, the first lines of each sheet. Raises an InputError for what is no export."""
    content = containers.unpack(content, name)
    if suffix := neware.suffix_of(content, name):
        lines = neware.heading_lines(content, name, suffix)
    elif content.startswith(b"PAR1"):
        lines = []
    elif workbooks.is_workbook(content, name):
        lines = [line for sheet in workbooks.sheets_as_text(content, name).values() for line in _first_lines(sheet)]
    else:
        lines = _first_lines(containers.as_utf8(content[:_HEAD_BYTES], name))
    return [line[:_LONGEST_LINE].replace("\0", "") for line in lines[: 5 * _MOST_LINES]]
