"""Reads one vehicle log, whatever app wrote it."""

import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from estimation.errors import InputError
from estimation.history.drive import Drive
from estimation.messages import Message
from grading.readers import columns as cycler_columns
from grading.readers import containers, maps
from grading.readers.findings import ignored_note
from grading.readers.log import read_log
from grading.readers.vehicle import agreement, alignment, cleaning, layouts, polarity
from grading.readers.vehicle.clock import SLOWEST_BARE_STEP
from grading.readers.vehicle.collector import Collector
from grading.readers.vehicle.pieces import pieces
from grading.readers.wording import ReadNote, ReadWarning

_OBD_APPS = ("Torque Pro", "Car Scanner")
# A sensor draws less than this, and a starter battery has a lower voltage.
_LEAST_PACK_A, _LEAST_PACK_V = 0.5, 20
_CHANNELS = {
    "current": "current_a",
    "voltage": "voltage_v",
    "soc": "soc_percent",
    "temperature": "temperature_c",
    "min_temperature": "min_temperature_c",
    "charged": "charged_ah",
    "discharged": "discharged_ah",
    "soh": "bms_soh_percent",
    "speed": "speed_kph",
    "odometer": "odometer_km",
}


@dataclass(frozen=True)
class VehicleLog:
    drive: Drive
    format: str
    warnings: tuple[Message, ...] = ()


def read_vehicle_log_file(
    path: str | containers.File, *, column_map: str | None = None, rated_ah: float | None = None
) -> VehicleLog:
    if isinstance(path, containers.MemoryFile):
        return read_vehicle_log(path.content, path.name, column_map=column_map, rated_ah=rated_ah)
    with containers.reading(path), open(path, "rb") as file:
        source = file if file.seekable() else io.BytesIO(containers.read_file(path))
        return _read(source, Path(path).name, column_map, rated_ah)


def read_vehicle_log(
    content: bytes, name: str, *, column_map: str | None = None, rated_ah: float | None = None
) -> VehicleLog:
    """The format is told from the content. `name` may give the date, and `rated_ah` bounds a possible current."""
    containers.check_size(len(content), name)
    return _read(io.BytesIO(content), name, column_map, rated_ah)


def _read(file: BinaryIO, name: str, column_map: str | None, rated_ah: float | None) -> VehicleLog:
    """A cycler's export of a drive cycle is a usage log too, and is left to the reader that knows cyclers."""
    entries = maps.entries_of(column_map, more_keys=layouts.MAP_KEYS)
    refusal = None
    if entries.keys() <= set(layouts.MAP_KEYS):
        try:
            collected = _collect(file, name, entries)
        except InputError as error:
            if "soc" in entries or isinstance(error, layouts.SeveralVehicles | layouts.NoPackCurrent):
                raise
            collected, refusal = None, error
        if collected:
            return _assemble(*collected, rated_ah)
    file.seek(0)
    try:
        log = read_log(file.read(containers.MAX_FILE_BYTES + 1), name, column_map=column_map or None)
    except InputError as error:
        raise refusal or error from None
    return VehicleLog(Drive.from_channels(log.series.channels()), log.format, (*log.warnings, *log.holds))


def _collect(file: BinaryIO, name: str, entries: dict[str, str]) -> tuple[Collector, layouts.App] | None:
    tables = pieces(file, name, partial(layouts.is_vehicle_header, entries))
    first = next(tables, None)
    if first is None:
        raise InputError(f"{name} has a header but no rows.")
    collector, app = Collector(name, entries), layouts.app_of(first.labels)
    if app.discharge_sign is None and _is_cycler_export(first.labels, entries):
        return None
    if app.discharge_sign is None:
        collector.watch_for_fleet(first)
    loaded = collector.load(first)
    # Parsing and converting take about as long as each other, so the next piece is parsed meanwhile.
    with ThreadPoolExecutor(1) as parser:
        for table in tables:
            following = parser.submit(collector.load, table)
            collector.add(loaded)
            loaded = following.result()
    collector.add(loaded)
    collector.check_map()
    if not {"current", "power"} & collector.chosen.keys():
        refusal = layouts.not_found(name, "no column with readings was recognised as the current", collector.labels)
        raise layouts.NoPackCurrent(str(refusal)) if layouts.has_engine_sensors(collector.labels) else refusal
    return collector, app


def _is_cycler_export(labels: list[str], entries: dict[str, str]) -> bool:
    layout = cycler_columns.recognise(labels)
    of_a_cycler = layout.format != "table" or {"step", "state", "channel"} & layout.columns.keys()
    return bool(of_a_cycler) and not layout.missing() and "soc" not in layouts.candidates(labels, entries)


def _assemble(collector: Collector, app: layouts.App, rated_ah: float | None) -> VehicleLog:
    name, warnings = collector.name, collector.warnings
    time_s, columns = collector.clock.seconds(name), collector.columns()
    if np.isfinite(time_s).sum() <= len(time_s) / 2:
        raise layouts.not_found(name, "most of its times cannot be read", collector.labels)
    if collector.fleet:
        collector.fleet.refuse_several(name, time_s, columns.get("soc", columns.get("voltage")))
    if collector.misfits:
        warnings.append(ReadWarning.MISSHAPEN_ROWS(count=collector.misfits))
    if collector.nul_runs:
        warnings.append(ReadWarning.NUL_RUNS(count=collector.nul_runs))
    time_s, reordering = alignment.in_time_order(time_s, columns, long=collector.long)
    warnings += [*collector.clock.warnings, *reordering, *cleaning.clean(columns, app, rated_ah, name)]
    ignored = collector.ignored({*columns, "deterioration"} - ({"power"} if "current" in columns else set()))
    _current_from_power(time_s, columns, collector, app, rated_ah)
    time_s = alignment.on_current_rows(time_s, columns, warnings)
    if len(time_s) < 2 or time_s[-1] == time_s[0]:
        raise InputError(f"{name} has fewer than two readings of the current at different times.")
    drive = Drive(time_s, **{_CHANNELS[quantity]: column for quantity, column in columns.items()})
    _require_pack_current(drive, collector, app)
    drive = _resolve_units(drive, collector, app, rated_ah)
    sign, cautions = polarity.discharge_sign(drive, app, maps.SIGNS.get(collector.entries.get("sign", "").lower()))
    if sign > 0:
        np.negative(drive.current_a, out=drive.current_a)
    cautions += polarity.unsigned(drive) or (agreement.check_against_soc(drive, rated_ah) if rated_ah else [])
    shape = f" ({'long' if collector.long else 'wide'})" if app.name == "Car Scanner" else ""
    return VehicleLog(drive, app.name + shape, (*warnings, *ignored_note(ignored), *cautions))


def _current_from_power(
    time_s: np.ndarray, columns: cleaning.Columns, collector: Collector, app: layouts.App, rated_ah: float | None
) -> None:
    """Takes the power out of `columns`. In a log without a current, power over voltage becomes the current."""
    power = columns.pop("power", None)
    if "current" in columns:
        return
    if power is None or "voltage" not in columns:
        raise layouts.not_found(
            collector.name, "it has power, but no current or voltage to go with it", collector.labels
        )
    columns["current"] = power / alignment.at_rows(time_s, columns["voltage"], time_s)
    cleaning.clean_current(columns["current"], app, rated_ah, collector.name)
    collector.warnings.append(ReadNote.CURRENT_FROM_POWER())


def _require_pack_current(drive: Drive, collector: Collector, app: layouts.App) -> None:
    """Refuses a current too small, or at too low a voltage, to be a pack's. A column map overrules this."""
    if "current" in collector.entries or "current" not in collector.chosen:
        return
    signal, cause = collector.chosen["current"][0], ""
    if signal.unknown_words and (peak_a := np.abs(drive.current_a).max()) < _LEAST_PACK_A:
        cause = f"never passes {peak_a:.2g} A"
    elif app.name in _OBD_APPS and drive.soc_percent is None and drive.voltage_v is not None:
        volts = cleaning.typical(drive.voltage_v)
        cause = f"comes with only {volts:.3g} V" * (volts < _LEAST_PACK_V and "voltage" not in collector.entries)
    if cause:
        raise layouts.NoPackCurrent(
            f"{collector.name} has no current of a traction battery: {signal.label!r} {cause}. "
            "Log the pack's current, or name its column in a column map."
        )


def _resolve_units(drive: Drive, collector: Collector, app: layouts.App, rated_ah: float | None) -> Drive:
    """Every unit that neither the file nor its app gives is reported."""
    bare = [key for key in ("current", "voltage") if any(not one.unit for one in collector.chosen.get(key, ()))]
    if bare and not app.header:
        collector.warnings.append(ReadNote.UNITS_ASSUMED(quantities=" or ".join(bare)))
    if not collector.clock.unit_assumed or app.name == "Car Scanner":
        return drive
    if drive.period_s < SLOWEST_BARE_STEP:
        collector.warnings.append(ReadNote.SECONDS_ASSUMED())
    elif rated_ah and agreement.is_in_milliseconds(drive, rated_ah):
        collector.warnings.append(ReadNote.TIME_UNIT_BY_SOC())
        return replace(drive, time_s=drive.time_s / 1000)
    elif rated_ah and drive.soc_percent is None and agreement.moves_too_much_charge(drive, rated_ah):
        collector.warnings.append(ReadWarning.READ_AS_MILLISECONDS())
        return replace(drive, time_s=drive.time_s / 1000)
    else:
        collector.warnings.append(ReadWarning.MAY_BE_MILLISECONDS())
    return drive
