"""Usage history on real trips, and on ten million rows beside pandas: `python -m benchmarks.history`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from benchmarks.soc_accuracy import PANASONIC
from cellgrade.commands.output import print_table
from estimation.history.drive import Drive
from estimation.history.summary import sources_of, summarise

VEHICLES = Path(__file__).resolve().parents[2] / "shared" / "data" / "vehicle"
ROWS = 10_000_000
TRIP_ROWS = 2000
BLOCK_ROWS = 200_000
CAPACITY_AH = 54.0
RATED_AH = 60
HEADERS = {
    "seconds, 10 Hz": "time_s,current_a,voltage_v,soc_percent,temperature_c",
    "ISO dates, 1 Hz": "timestamp,current_a,voltage_v,soc_percent,temperature_c",
    "Torque Pro, 1 Hz": "Device Time,000_Battery Current(A),000_Battery DC Voltage(V),000_State of Charge BMS(%),"
    "000_Battery Max Temperature(C)",
}


def measured(*arguments: object) -> tuple[bytes, float, float, float]:
    """A Python process's output, wall and CPU seconds, and peak memory in MB."""
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    return output, time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def history(path: Path, rated_ah: float) -> tuple[bytes, float, float, float]:
    return measured("-m", "cellgrade", "history", path, "--rated-ah", rated_ah, "--json")


def write_log(path: Path, form: str) -> None:
    """Simulated trips of 2,000 rows, each from 90 % SOC and two hours after the one before."""
    random, period_s = np.random.default_rng(0), 0.1 if "10 Hz" in form else 1.0
    with open(path, "wb") as file:
        file.write(HEADERS[form].encode() + b"\n")
        for first in range(0, ROWS, BLOCK_ROWS):
            row = np.arange(first, first + BLOCK_ROWS)
            current = (-25 + 30 * np.sin(row / 17) + random.normal(0, 8, BLOCK_ROWS)).round(1)
            soc = 90 + (current.reshape(-1, TRIP_ROWS).cumsum(axis=1) * period_s / 36 / CAPACITY_AH).ravel()
            time_s = (row // TRIP_ROWS * 7200 + row % TRIP_ROWS * period_s).round(1)
            stamps = pa.array(((1.6e9 + time_s) * 1000).astype("datetime64[ms]"))
            if "Torque" in form:
                hours = pc.floor_temporal(stamps, unit="hour").dictionary_encode()
                opening = pc.strftime(hours.dictionary, "%d-%b-%Y %H").take(hours.indices)
                rest = pc.utf8_slice_codeunits(stamps.cast(pa.string()), 13)
                clock, current = pc.binary_join_element_wise(opening, rest, ""), -current
            else:
                clock = stamps if "ISO" in form else time_s
            voltage = 320 + 0.7 * soc + 0.08 * (-current if "Torque" in form else current)
            # Torque writes a dash where it has no reading.
            temperature = np.where(row % 50 == 0, "-", "25") if "Torque" in form else np.full(BLOCK_ROWS, 25)
            table = pa.table([clock, current, voltage.round(1), soc.round(1), temperature], names=list("abcde"))
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def real_trips() -> None:
    rows: list[tuple[object, ...]] = [("log", "figure", "target", "measured")]
    for path in sorted(VEHICLES.glob("bmw_i3_*")):
        result = json.loads(history(path, 60)[0])
        rows.append((path.name, "capacity (Ah)", "61.7 within 2 %", result["capacity_ah"]))
    kia = json.loads(history(VEHICLES / "kia_soul_soulevspy.csv", 75)[0])
    net_ah = kia["discharged_ah"] - kia["regen_ah"]
    rows.append(("Kia Soul", f"net discharge by {kia['charge_source']} (Ah)", "54.7 (the current gives 48.8)", net_ah))
    print_table(rows)


def soh_by_voltage() -> None:
    """Drive cycles that the model has not seen, with its capacity set 25 % too high."""
    model = PANASONIC.fit().scaled(capacity=1.25)
    rows: list[tuple[object, ...]] = [("Panasonic, by EKF", "part", "points", "capacity error %", "stated ± %")]
    for name in ("hwfet_25C", "us06_25C", "us06_10C", "us06_0C", "us06_-10C"):
        whole = Drive.from_channels(PANASONIC.drive(name).log.channels())
        quarter = len(whole) // 4
        for part, drive in (("whole", whole), ("middle half", whole.take(slice(quarter, -quarter)))):
            found = summarise(sources_of([(name, "", drive)], 2.9, model), 2.9)
            if found["capacity_ah"] is None:
                rows.append((name, part, "refused", None, None))
                continue
            error = 100 * (found["capacity_ah"] / PANASONIC.true_capacity_ah - 1)
            stated = 100 * found["soh_uncertainty_percent"] / found["soh_percent"]
            rows.append((name, part, found["soh_fit"]["count"], round(error, 1), round(stated, 1)))
    print_table(rows)


def long_logs() -> None:
    rows: list[tuple[object, ...]] = [
        ("10 million rows", "file MB", "s (target 10)", "CPU s", "MB (target 1024)", f"Ah (true {CAPACITY_AH:g})")
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for form in HEADERS:
            write_log(path, form)
            output, *costs = history(path, RATED_AH)
            size = path.stat().st_size >> 20
            rows.append((form, size, *np.round(costs, 1).tolist(), json.loads(output)["capacity_ah"]))
            _, *costs = measured("-c", "import pandas, sys; pandas.read_csv(sys.argv[1], na_values='-')", path)
            rows.append(("  pandas.read_csv alone", size, *np.round(costs, 1).tolist(), None))
    print_table(rows)


if __name__ == "__main__":
    # First, while this process is small: a child's peak memory starts from its parent's.
    long_logs()
    if not VEHICLES.is_dir():
        raise SystemExit("The rest needs the public measurements in ../shared/data.")
    for table in (real_trips, soh_by_voltage):
        print()
        table()
