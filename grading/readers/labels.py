"""The names that headers give to each quantity, and how a label parts into name and unit."""

import re
import unicodedata
from functools import lru_cache

from grading.readers.units import AMPERE_HOURS, AMPERES, DEGREES, SECONDS, VOLTS, Units, clean_unit, family_of

# Quantity: its units, then its names in order of preference, in lower case without punctuation.
QUANTITIES: dict[str, tuple[Units, str]] = {
    "time": (
        SECONDS,
        "testtime totaltime cumulativetime runtime progtime programtime elapsedtime timeelapsed elapsed test tottime "
        "testzeit laufzeit 测试时间 总时间 累计时间 시험시간 테스트시간 누적시간 총시간 "
        "전체시간 경과시간 経過時間 time relativetime reltime zeit temps tiempo tempo t "
        "时间 時間 相对时间 记录时间 시간 측정시간 duration seconds sec millis minutes hours",
    ),
    "step_time": (SECONDS, "steptime 工步时间 步骤时间 스텝시간"),
    "clock": (
        SECONDS,
        "unixtime datetime dateandtime realtime timestamp datetimeisostring systime systemtime absolutetime date datum "
        "绝对时间 系统时间 日期时间 日期 일시 날짜",
    ),
    "current": (
        AMPERES,
        "current i amps mamps currentmeasured measuredcurrent batterycurrent packcurrent cellcurrent cur curr amp "
        "amperes strom stromstärke courant intensité corriente corrente 电流 電流 전류 ibat ibatt icell "
        "iactual iout iload ccur im a ma",
    ),
    "discharge_current": (
        AMPERES,
        "dischargecurrent dischargingcurrent currentdischarge dchgcurrent idischarge entladestrom 放电电流 방전전류",
    ),
    "voltage": (
        VOLTS,
        "voltage volts mvolts ecell ewe potential u v voltagemeasured measuredvoltage terminalvoltage batteryvoltage "
        "packvoltage modulevoltage totalvoltage cellvoltage volt vol spannung tension tensione voltaje "
        "电压 電壓 電圧 전압 vbat vbatt vcell ucell uactual cvol vf workingelectrode e mv",
    ),
    "charged": (
        AMPERE_HOURS,
        "chargingcapacity chargecapacity stepchargingcapacity cyclechargingcapacity schedulechargingcapacity "
        "充电容量 충전용량",
    ),
    "discharged": (
        AMPERE_HOURS,
        "dischargingcapacity dischargecapacity stepdischargingcapacity cycledischargingcapacity "
        "scheduledischargingcapacity 放电容量 방전용량",
    ),
    "counter": (
        AMPERE_HOURS,
        "netcapacity stepnetcapacity cyclenetcapacity amphours amphr mamphr ah mah capacity cap cumulativecapacity "
        "stepcumulativecapacity stepcapacity cumulativecharge amphour q kapazität 容量 용량",
    ),
    "temperature": (
        DEGREES,
        "surfacetemperature cellsurfacetemperature celltemperature batterytemperature surfacetemperaturet1 "
        "temperaturet1 temperature temp temperaturemeasured temperaturea1 temperature1 temp1 t1 t auxtemp celltemp "
        "externaltemperature tempext exttemp temperatur température 温度 온도",
    ),
    "ambient": (
        DEGREES,
        "ambienttemperature ambienttemp chambertemperature chambertemp environmenttemperature envtemp ambtemp "
        "tamb tambient roomtemperature roomtemp ambient 环境温度 주변온도",
    ),
    "step": ({}, "stepcount stepindex stepid stepnumber stepno step steps 工步号 工步序号 工步 步次 스텝"),
    "state": ({}, "stepname status steptype state mode 工步类型 工步状态 工步名称 工作模式 状态 상태 모드"),
    "channel": (
        {},
        "channel channelid channelnumber channelno chan ch cellid batteryid serial serialnumber serialno barcode slot "
        "slotno bay dut dutid cellname cellno cellnumber batteryname batteryno kanal schacht 通道 채널",
    ),
}
REQUIRED = ("time", "current", "voltage")
TIMES = ("time", "clock", "step_time")
_UNIT_IN_NAME = {
    *("amps", "mamps", "amperes", "volts", "mvolts", "amphr", "mamphr", "amphours"),
    *("a", "ma", "mv", "ah", "mah", "sec", "seconds", "millis", "minutes", "hours"),
}
# A unit written straight after the name, as in ElapsedMinutes or TempF.
_RUN_TOGETHER = (
    r"(.*(?:time|elapsed|duration))(m?s|secs?|seconds|mins?|minutes|hrs?|hours)",
    r"(.*current)(m?a|m?amps)",
    r"(.*voltage)(m?v|m?volts)",
    r"(.{3,})(amps|volts)",
    r"(.*capacity)(m?ah)",
    r"(.*temp(?:erature)?)((?:deg)?[cfk])",
)


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


@lru_cache(maxsize=4096)
def parse_label(label: str) -> tuple[str, str]:
    """The name and unit in 'Current(mA)', 'I/mA', 'Current#mA', 'current_ma' and the like."""
    text = unicodedata.normalize("NFKC", label[:120]).strip()
    # An amplitude, as in |I|/A, is not the quantity itself.
    text = re.sub(r"^\|(\w+)\|", r"abs \1", text)
    text = re.sub(r"(?<=_)(m?A)_h$", r"\1h", text)
    if (key := _key(text)) in _UNIT_IN_NAME:
        return key, key
    if match := re.fullmatch(r"(.+?)[(\[{]([^()\[\]]*)[)\]}]([_. ]*\d*)", text):
        return _key(match[1] + match[3]), clean_unit(match[2])
    if (match := re.fullmatch(r"(.+?)[/#](\D.*|(?<=/)1)", text)) and key != "datetime":
        return _key(match[1]), clean_unit(match[2])
    match = re.fullmatch(r"(.+?)(?: in |[_ ,.-]+)([^\d_ ,-]+)", text, re.IGNORECASE)
    match = match or next(filter(None, (re.fullmatch(form, text, re.IGNORECASE) for form in _RUN_TOGETHER)), None)
    if match and family_of(unit := clean_unit(match[2])) and re.fullmatch(r"°?[^\W\d]+|%", match[2]):
        return _key(match[1]), unit
    return key, ""
