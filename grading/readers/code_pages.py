"""Tells which code page a text that is not UTF-8 was saved in. Nothing marks it, so a few words may not settle it."""

import codecs
import re
from typing import NamedTuple

NAMES = {
    "cp1252": "Western (cp1252)",
    "cp1251": "Cyrillic (cp1251)",
    "cp949": "Korean (cp949)",
    "gb18030": "Chinese (GBK)",
    "cp932": "Japanese (Shift JIS)",
}
_SAMPLE_BYTES = 2**20
# A code page is right when it spells a usual header word or unit.
_HEADER_WORDS = {
    "cp949": "시간|전압|전류|온도|용량|번호|종류|시리얼|외관|비고|[(\\[]℃|[mM]Ω",
    "gb18030": "时间|电压|电流|温度|容量|序列号|编号|条码|型号|外观|备注|[(\\[]℃|[mM]Ω",
    "cp932": "時間|電圧|電流",
}
# Half of all common Chinese characters have the bytes of a Hangul syllable, but hardly ever so many in one text.
_SURELY_KOREAN = 12


class Guess(NamedTuple):
    encoding: str
    # Whether the text proves it, and if not, the other code pages in which it makes as much sense.
    proven: bool = True
    rivals: tuple[str, ...] = ()

    def ambiguity(self, text: str) -> str:
        """What there is to say about a cell that was decoded by this guess."""
        raw = text[:40].encode(self.encoding, "replace")
        others = "".join(f", but may be {raw.decode(rival, 'replace')!r} in {NAMES[rival]}" for rival in self.rivals)
        return f"was read as {NAMES[self.encoding]}{others}: the file does not say. Save it as xlsx or UTF-8"


def guess(content: bytes) -> Guess | None:
    """None for UTF-8."""
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if len(content) < _SAMPLE_BYTES:
            return _guess(content)
        # Whole lines, as half a character would count against its code page.
        start = content.rfind(b"\n", 0, error.start) + 1
        lines = content[start : start + _SAMPLE_BYTES]
        return _guess(content[: min(start, 4000)] + (lines.rpartition(b"\n")[0] or lines))
    return None


def _guess(sample: bytes) -> Guess:
    text = sample.decode(errors="replace")
    if sample.startswith(codecs.BOM_UTF8) or len(re.findall("[^\x00-\x7f]", text)) > 5 * text.count("\ufffd"):
        return Guess("utf-8")  # with a few damaged bytes
    for encoding, words in _HEADER_WORDS.items():
        if re.search(words, sample.decode(encoding, "replace")):
            return Guess(encoding)
    # Kana lie on bytes that the other code pages hardly use.
    japanese = sample.decode("cp932", "replace")
    if "\ufffd" not in japanese and re.search("[\u3041-\u30ff]{2}", japanese):
        return Guess("cp932", proven=False)
    # Western letters stand alone among ASCII, where Korean and Chinese come in runs of two bytes each.
    runs = [run for run in re.findall(rb"[\x80-\xff]+", sample) if len(run) > 1]
    if 2 * sum(map(len, runs)) < len(re.findall(rb"[\x80-\xff]", sample)):
        return Guess("cp1252", proven=False)
    western = all(re.fullmatch(rb"[\xc0-\xd6\xd8-\xf6\xf8-\xff]{2,3}|\xc2[\xb0\xb5]", run) for run in runs)
    if western and re.search(rb"[a-z][\xc0-\xff]{2}|[\xc0-\xff]{2}[a-z]", sample):
        return Guess("cp1252", proven=False)
    # A word with at most its first letter a capital lies on the bytes of rare Chinese characters.
    if all(re.fullmatch(rb"[\xc0-\xdf]?[\xe0-\xff]+", run) for run in runs) and max(map(len, runs), default=0) > 3:
        return Guess("cp1251", proven=False)
    korean = set(re.sub("[\x00-\x7f]", "", sample.decode("cp949", "replace")))
    # The syllables that cp949 adds to the standard ones are rare, and lie on the bytes of traditional Chinese.
    is_korean = not any(re.match("[\u4e00-\u9fff\ud7a4-\ufaff\ufffd]", letter) for letter in korean)
    usual = sum(len(letter.encode("euc-kr", "replace")) == 2 for letter in korean)
    if is_korean and usual >= _SURELY_KOREAN:
        return Guess("cp949")
    fits = {"cp1252": western, "cp949": is_korean, "gb18030": "\ufffd" not in sample.decode("gb18030", "replace")}
    best, *rivals = [encoding for encoding, fit in fits.items() if fit] or ["cp1252"]
    return Guess(best, proven=False, rivals=tuple(rivals))
