"""Simulated trips of a 96-cell pack, and the files that vehicle apps would write of them."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from estimation.cell.simulator import simulate
from estimation.cell.typical import typical_model
from estimation.history.drive import Drive
from estimation.spec import CellSpec

RATED_AH = 75.0
CAPACITY_AH = 66.0
RESISTANCE_OHM = 0.09
START_S = datetime(2024, 3, 31, 23, 50, tzinfo=UTC).timestamp()
LATITUDE = "33.48712"
# Mean discharge and regeneration C-rates of Yang, Kim and Kim's routes.
MOUNTAIN, HILL, COAST = (0.70, 0.52), (0.47, 0.39), (0.23, 0.19)


def drive_of(current_a, period_s=1.0, start_s=START_S, soc_percent=90.0, **channels):
    moved_as = np.append(0, current_a[1:] + current_a[:-1]) / 2 * period_s
    soc = soc_percent + moved_as.cumsum() / 36 / CAPACITY_AH
    voltage_v = 320 + 0.7 * soc + RESISTANCE_OHM * current_a
    time_s = start_s + period_s * np.arange(len(current_a))
    return Drive(time_s, current_a, voltage_v.round(1), (2 * soc).round() / 2, **channels)


def trip(route=MOUNTAIN, rows=1800, seed=0, **options):
    """Every minute has 45 rows of discharge and 15 of regeneration."""
    level_c = np.where(np.arange(rows) % 60 < 45, -route[0], route[1])
    current_a = RATED_AH * level_c * np.random.default_rng(seed).uniform(0.5, 1.5, rows)
    return drive_of(current_a.round(1), **{"temperature_c": np.full(rows, 25.0)} | options)


def modelled_trip(soh_percent):
    """A deep trip of a pack whose BMS believes in CAPACITY_AH, and a model of that pack when new."""
    spec, drive = CellSpec.create(RATED_AH, "nmc", 96), trip(rows=5000)
    run = simulate(
        typical_model(spec, soh_percent),
        drive.time_s,
        current_a=drive.current_a,
        initial_soc_percent=90,
        temperature_c=25,
    )
    return replace(drive, voltage_v=run.voltage_v.round(1)), typical_model(spec)


def samples(drive):
    stamps = (datetime.fromtimestamp(time_s, UTC) for time_s in drive.time_s)
    return zip(stamps, drive.current_a, drive.voltage_v, drive.soc_percent, strict=True)


def as_bytes(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def telematics(drive, sign=1, stamp=lambda at: at.isoformat()):
    rows = (f"{stamp(at)},{LATITUDE},{sign * amps},{volts},{soc},25" for at, amps, volts, soc in samples(drive))
    return as_bytes(["timestamp,latitude,pack_current_a,pack_voltage_v,soc_percent,battery_temp_c", *rows])


def torque(drive, months=("Mar", "Apr")):
    """The header comes again half-way, with the columns in another order."""
    opening = "GPS Time, Device Time, Longitude, Latitude"
    names = ["000_Battery Current(A)", "000_Battery DC Voltage(V)", "000_State of Charge BMS(%)"]
    names += ["000_State of Charge Display(%)", "000_Auxillary Battery Voltage(V)", "000_State of Health(%)"]
    names += ["000_Battery Max Temperature(C)"]
    lines = []
    for row, (at, amps, volts, soc) in enumerate(samples(drive)):
        order = 1 if row < len(drive) // 2 else -1
        if row in (0, len(drive) // 2):
            lines.append(",".join([opening, *names[::order]]))
        cells = [-amps, volts, soc if row % 3 == 0 else "-", soc * 1.08 - 3, 14.1, 89, 25] if row else ["-"] * 7
        device = f"{at:%d}-{months[at.month - 3]}-{at:%Y %H:%M:%S}.000"
        lines.append(",".join(map(str, [f"{at:%a %b %d %H:%M:%S} GMT 2024", device, 126.5, LATITUDE, *cells[::order]])))
    return as_bytes(lines)


def _polled(drive):
    """One reading at a time, as Car Scanner asks for them."""
    for at, amps, volts, soc in samples(drive):
        second = at.timestamp() % 86400
        yield second, "[BMS] Battery Current", -amps, "A"
        yield second + 0.1, "[BMS] Battery DC Voltage", volts, "V"
        if at.second % 5 == 0:
            yield second + 0.2, "[BMS] State of Charge BMS", soc, "%"
            yield second + 0.3, "[BMS] Battery Max Temperature", 77, "℉"
            yield second + 0.4, "[BMS] State of Health", 89, "%"


def car_scanner_long(drive):
    rows = (f'"{at:.3f}";"{name}";"{value}";"{unit}";"{LATITUDE}";"126.5";' for at, name, value, unit in _polled(drive))
    return as_bytes(['"SECONDS";"PID";"VALUE";"UNITS";"LATITUDE";"LONGTITUDE";', *rows])


def car_scanner_wide(drive):
    readings = list(_polled(drive))
    units = {name: unit for _, name, _, unit in readings}
    lines = [",".join(["time", *(f"{name} ({unit})" for name, unit in units.items()), "Latitude"])]
    for second, name, value, _ in readings:
        cells = (str(value) if name == column else "" for column in units)
        lines.append(",".join([f"{datetime.fromtimestamp(second, UTC):%H:%M:%S.%f}"[:-3], *cells, LATITUDE]))
    return as_bytes(lines)


def leafspy(drive):
    """With its known glitches: a truncated row, an SOH of zero, and amps that repeat the volts."""
    lines = [
        "Date/Time,Lat,Long,Speed,Gids,SOC,AHr,Pack Volts,Pack Amps,Max CP mV,Pack T1 F,Pack T1 C,Pack T2 F,Pack T2 C,"
        "Pack T3 F,Pack T3 C,12v Bat Amps,VIN,Hx,12v Bat Volts,Odo(km),SOH,epoch time"
    ]
    for row, (at, amps, volts, soc) in enumerate(samples(drive)):
        amps = volts if row == 99 else -amps
        line = (
            f"{at:%m/%d/%Y %H:%M:%S},{LATITUDE},126.5,50,200,{soc * 1e4:.0f},587400,{volts},{amps},"
            f"4012,77,25,68,20,none,none,-3.2,SJNFAAZE0U0000000,80.1,13.0,{60000 + row // 72},{89 * (row % 7 > 0)},"
            f"{at.timestamp():.0f}"
        )
        lines.append(line[:60] if row == 200 else line)
    return as_bytes(lines)


def fade_table(lives, until=None, rated_ah=10.0, seed=0, prefix="c"):
    """Cells that fade from 85 %, ever faster, and reach 60 % at their `lives`."""
    random, lines = np.random.default_rng(seed), ["serial,cycle,capacity_ah"]
    for index, life in enumerate(lives):
        cycle = np.arange(1, until or 1.2 * life, 10)
        soh = 85 - 25 * (0.7 * cycle / life + 0.3 * (cycle / life) ** 3) + random.normal(0, 0.03, len(cycle))
        lines += [f"{prefix}{index},{at:g},{rated_ah * value / 100:.4f}" for at, value in zip(cycle, soh, strict=True)]
    return as_bytes(lines)
