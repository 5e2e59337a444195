"""Units as files spell them, each with its factor to the unit that the product uses."""

import re
import unicodedata

Units = dict[str, float]


def _spelled(*groups: tuple[str, float]) -> Units:
    return {spelling: factor for spellings, factor in groups for spelling in spellings.split()}


# Only a header or a map can say what 10:30 is.
HOURS_MINUTES, MINUTES_SECONDS = ("hh:mm", "h:mm"), ("mm:ss", "m:ss", "min:s")
SECONDS = _spelled(
    ("s sec secs second seconds sek 초 秒", 1.0),
    ("ms msec millis millisecond milliseconds 毫秒", 1e-3),
    ("min mins minute minutes 분 分 分钟", 60.0),
    ("h hr hrs hour hours std 시간 小时 hoursinhh:mm:ss.xxx", 3600.0),
    ("d day days 일 天", 86400.0),
)
AMPERES = _spelled(
    ("a amp amps ampere amperes 安", 1.0),
    ("ma mamp mamps milliamp milliamps milliampere 毫安", 1e-3),
    ("ua uamps microampere", 1e-6),
    ("na", 1e-9),
    ("ka", 1e3),
)
VOLTS = _spelled(("v volt volts vdc 伏", 1.0), ("mv mvolts millivolt millivolts 毫伏", 1e-3), ("uv", 1e-6))
AMPERE_HOURS = _spelled(
    ("ah ahr a.h amphr amphours 安时", 1.0), ("mah mahr ma.h mamphr 毫安时", 1e-3), ("uah", 1e-6), ("as", 1 / 3600)
)
OHMS = _spelled(("ohm ohms", 1.0), ("mohm mohms milliohm", 1e-3), ("uohm", 1e-6), ("kohm", 1e3), ("megohm", 1e6))
PERCENT = _spelled(("% percent pct", 1.0))
LENGTHS = _spelled(("mm", 1e-3), ("cm", 1e-2), ("km", 1e3), ("mi miles", 1609.344))
# Temperatures need an offset, which `values.celsius` applies.
DEGREES = _spelled(("c deg degc dc. oc celsius f degf fahrenheit k kelvin", 1.0))
FAMILIES = (SECONDS, AMPERES, VOLTS, AMPERE_HOURS, OHMS, PERCENT, LENGTHS, DEGREES)


def clean_unit(unit: str) -> str:
    # Saved in the Greek code page, an omega is read as Ù.
    text = re.sub("M ?(?:Ω|[oO]hms?)", "megohm", unicodedata.normalize("NFKC", unit).replace("Ù", "Ω")).lower()
    # Gamry names the reference electrode after the unit.
    text = re.sub(r" vs\b.*", "", text).replace("μ", "u").replace("ω", "ohm")
    # A micro sign that went through the wrong code page must not vanish and leave amperes.
    text = re.sub(r"^[?\x80-\uffff]+(?=(?:a|a\.?h|v)$)", "u", text.strip())
    # Nor must the multiple in 10mA, which makes it a unit of its own.
    multiple = re.match(r"(?:[x×*] ?)?(?!(?:12|24) ?h|1 ?[a-z])[0-9][-0-9.,^e]*(?= ?[a-z])", text)
    return (multiple[0] if multiple else "") + re.sub(
        r"[^a-z:./%초분시간일秒毫分钟小时天安伏]", "", text[multiple.end() if multiple else 0 :]
    )


def split_factor(unit: str) -> tuple[float, str]:
    """The 10 and the "ma" of a map's 10mA. A factor may also stand alone."""
    match = re.fullmatch(r"[x×*]? ?((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?) ?[x×*]? ?(\D*)", unit.strip())
    if match and 1e-12 <= float(match[1]) <= 1e12:
        return float(match[1]), clean_unit(match[2])
    # What is left of a faulty factor must not pass for a unit.
    return 1.0, unit if re.search(r"\d", unit) else clean_unit(unit)


def family_of(unit: str) -> Units | None:
    return next((family for family in FAMILIES if unit in family), None)
