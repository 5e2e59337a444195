"""Real logs through the bench's guards, which should stop none: python -m benchmarks.guards_real"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from estimation.errors import InputError
from estimation.series import Series
from estimation.spec import CellSpec
from grading.readers import read_log_file
from tests.instruments.replay import replay

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CELLS = {
    "leaf/cell-*": CellSpec.create(33.1, "lmo"),
    "leaf/module*": CellSpec.create(65, "lmo", 6),
    "nmc-pouch/*": CellSpec.create(12.5, "nmc"),
    "samsung-30q/*": CellSpec.create(3, "nmc", v_min=2.5),
    "panasonic-18650pf/*": CellSpec.create(2.9, "nca"),
    "a123-lfp/*": CellSpec.create(2.5, "lfp", v_min=2, v_max=3.6),
    "imperfect-tests/*": CellSpec.create(2, "nca", v_min=2),
}
_BITRODE = "time=2,current=9,voltage=10"
MAPS = {
    "samsung-30q": "time=1,current=2,voltage=3,temperature=5",
    "cell-low-current-hppc-10c.csv": _BITRODE,
    "1C-Discharge-Bitrode-data.csv": _BITRODE,
}


def spec_shown_by(series):
    """An export comes without a data sheet. None for a half cell, or a log that moves no charge."""
    low_v, high_v = series.voltage_v.min(), series.voltage_v.max()
    if low_v < 1.4 or high_v > 5 or not series.current_a.any():
        return None
    rated_ah = max(np.ptp(series.charge_ah()), np.abs(series.current_a).max() / 10)
    lfp = 3.55 < high_v < 3.7
    return CellSpec.create(rated_ah, "lfp" if lfp else "nmc", 1, min(low_v, 3.0), high_v if lfp else max(high_v, 4.2))


def real_logs():
    """Name, samples and cell of each."""
    for pattern, spec in CELLS.items():
        for path in sorted(DATA.glob(pattern)):
            column_map = MAPS.get(path.parent.name) or MAPS.get(path.name)
            yield str(path.relative_to(DATA)), read_log_file(path, column_map=column_map).series, spec
    for path in sorted(DATA.glob("exports/*/*")):
        try:
            series = read_log_file(path, column_map=MAPS.get(path.name)).series
        except InputError as error:
            print(f"not read: {error}")
            continue
        if spec := spec_shown_by(series):
            yield str(path.relative_to(DATA)), series, spec
    for (serial, test), rows in pd.read_csv(DATA / "rapid/curves-retired-nmc.csv.gz").groupby(["serial", "test"]):
        series = Series(*(rows[name].to_numpy(float) for name in ("time_s", "current_a", "voltage_v")))
        yield f"retired {serial} {test}", series, CellSpec.create(2.4, "nmc")


def main():
    if not DATA.exists():
        sys.exit("This needs the public measurements in ../shared/data.")
    logs = samples = stopped = 0
    for name, series, spec in real_logs():
        stops = list(replay(series, spec))
        logs, samples, stopped = logs + 1, samples + len(series), stopped + bool(stops)
        for row, stop in stops[:1]:
            print(f"{name}: {len(stops)} stops, the first at {series.time_s[row]:.0f} s: {stop}")
    print(f"{stopped} of {logs} logs were stopped, in {samples} samples.")


if __name__ == "__main__":
    main()
