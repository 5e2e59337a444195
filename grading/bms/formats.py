"""The text formats of CAN logs. Each pattern matches one frame's line as time, bus, ID, length and data."""

import re
from dataclasses import dataclass

_ID = r"([0-9A-Fa-f]{1,8}+)"
_SPACED = r"((?: +[0-9A-Fa-f]{2}\b)*)"
_NONE = "()"
_SINGLY_SPACED = r"((?: [0-9A-Fa-f]{2}\b)*+)"


@dataclass(frozen=True)
class TextFormat:
    name: str
    frame: re.Pattern[str]
    seconds_per_unit: float = 1.0
    # Lines that belong to the format and hold no data frame.
    remark: re.Pattern[str] | None = None
    # The places of time, bus and ID among the pattern's groups.
    time_group: int = 0
    bus_group: int = 1
    id_group: int = 2


def _lines(pattern: str) -> re.Pattern[str]:
    return re.compile(f"^{pattern}", re.MULTILINE | re.ASCII)


TEXT_FORMATS = (
    TextFormat(
        "candump -L",
        _lines(rf" *+\((-?[0-9.]++)\)[ \t]++(\S++)[ \t]++{_ID}{_NONE}#(?:#\w)?([0-9A-Fa-f]*+)(?:$|[_ \t][\w \t]*$)"),
        remark=_lines(r" *\([\d.]+\) \S+ \w+#R"),
    ),
    TextFormat(
        "candump",
        _lines(
            rf"[ \t]*(?:\((?:([\d.]+)|[-\d :.]+)\) +)?(\S+) +(?:[RT]X +\S +\S +)?{_ID} +\[(\d\d?)\]{_SPACED}"
            r"(?: +'.*'| +remote request| +ERRORFRAME)?[ \t]*$"
        ),
    ),
    TextFormat(
        "SavvyCAN",
        # A spreadsheet may have saved it with another separator and without leading zeros.
        _lines(
            rf"(?:(-?\d+)|[^,;\t\n]*)[,;\t](?:0x)?{_ID}[,;\t](?i:true|false)[,;\t](?:[RT][xX][,;\t])?(\d+)[,;\t]"
            r"(\d\d?)\b([0-9A-Fa-f,;\t ]*+)$"
        ),
        seconds_per_unit=1e-6,
        remark=_lines("Time Stamp"),
        id_group=1,
        bus_group=2,
    ),
    TextFormat(
        "CRTD",
        _lines(rf"([\d.]+) (\d*)[RT](?:11|29) {_ID}{_NONE}\b([0-9A-Fa-f \t]*+)$"),
        remark=_lines(r"[\d.]+ \d*C[A-Z]{2}\b"),
    ),
    TextFormat(
        "tab-separated analyser",
        _lines(rf"\d+\t(\d+)\t\d+\t[RT]X\t(\d+)\t[^\t\n]*\t0x{_ID}\t(\d)\t(?:0x)?((?:[0-9A-Fa-f]{{2}} ?)*)(?:\t.*)?$"),
        seconds_per_unit=1e-3,
        remark=_lines("ParserFlags"),
        bus_group=0,
        time_group=1,
    ),
    TextFormat(
        "Vector ASC",
        # A CAN FD channel writes classic frames in its own layout.
        _lines(
            rf"[ \t]*+([\d.]++) ++(?:CANFD ++)?(\d++) ++(?:[RT]x ++)?{_ID}x? ++"
            rf"(?:[RT]x ++d|(?:[A-Za-z_]\S*+ ++)?[01] [01] \w) ++(\d\d?) *(?= |$){_SINGLY_SPACED}"
        ),
        remark=_lines(r"(?!.* [RT]x +d )[ \t]*\S"),
    ),
    TextFormat(
        "PEAK TRC",
        # Versions 1.0 to 2.1, with their usual columns.
        _lines(
            r" *+\d++\)? ++([\d.]++) ++(?:(?:DT|F[DBE]|BI) ++)?(?:(\d\d?) ++)?(?:[RT]x ++)?([0-9A-F]{3,8}+) ++"
            r"(?:[RT]x ++)?(?:- ++)?(\d\d?)\b([0-9A-F ]*+)$"
        ),
        seconds_per_unit=1e-3,
        remark=_lines(r";|.* (?:RTR|RR|ST|ER|EC|EV|Warng|Error)\b"),
    ),
    TextFormat(
        "CANHacker",
        # Its time gives no minutes, so it is not used.
        _lines(rf"[\d.,]+\t{_NONE}(\d+)\t\w{{8}}\t{_ID}\t(\d)\t([0-9A-F ]*+)\t"),
        remark=_lines("[@#] "),
    ),
    TextFormat(
        "ELM327",
        _lines(rf">?{_NONE}{_NONE}([67][0-9A-F]{{2}}|1[0-9A-F]{{7}}){_NONE}((?: ?[0-9A-F]{{2}}){{3,}}) *$"),
        remark=_lines(r">?(?:AT.*|OK|ELM327.*|2[12][0-9A-F ]+)?$"),
    ),
)
# What is left to python-can if none of those fits, by the opening of the file.
PYTHON_CAN_READERS = (
    (re.compile(rb"SQLite format 3"), "SqliteReader"),
    (re.compile(rb"MDF |UnFinMF"), "MF4Reader"),
    (re.compile(rb"timestamp,arbitration_id"), "CSVReader"),
    (re.compile(rb";"), "TRCReader"),
    (re.compile(rb"date |base (?:hex|dec)"), "ASCReader"),
)
