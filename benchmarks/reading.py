"""The log reader against a bare pandas.read_csv: python -m benchmarks.reading [ROWS ...]

Each reading has a process of its own, so that its peak memory is its own. Time is CPU time, imports aside.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

MEASURE = """
import resource, sys, time, pandas
from grading.readers import read_log_file
start = time.process_time()
{reader}(sys.argv[1])
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
HOUR = 3600


def narrow(rows: int) -> Iterator[str]:
    """Hour-long discharges and charges at one row a second, in four BDF columns."""
    cycle = [f",{4.2 - second / 3000:.5f},-2.50000,25.31\n" for second in range(HOUR)]
    cycle += [f",{3.0 + second / 3000:.5f},2.50000,25.12\n" for second in range(HOUR)]
    yield "Test Time / s,Voltage / V,Current / A,Surface Temperature / degC\n"
    yield from (f"{row}.0{cycle[row % len(cycle)]}" for row in range(rows))


def counted(rows: int) -> Iterator[str]:
    """The same with a net counter in place of the temperature: the most checking for the least parsing."""
    cycle = [f",{4.2 - second / 3000:.5f},-2.50000,{-2.5 * (second + 1) / HOUR:.5f}\n" for second in range(HOUR)]
    cycle += [f",{3.0 + second / 3000:.5f},2.50000,{2.5 * (second + 1) / HOUR - 2.5:.5f}\n" for second in range(HOUR)]
    yield "Test Time / s,Voltage / V,Current / A,Net Capacity / Ah\n"
    yield from (f"{row}.0{cycle[row % len(cycle)]}" for row in range(rows))


def wide(rows: int) -> Iterator[str]:
    """The same test as an Arbin export, with dates, steps and a pair of counters to cross-check."""
    cycle = []
    for second in range(2 * HOUR):
        charging, elapsed = divmod(second, HOUR)
        moved = 2.5 * (elapsed + 1) / HOUR
        volts, amps = (3.0 + elapsed / 3000, 2.5) if charging else (4.2 - elapsed / 3000, -2.5)
        into, out = (moved, 2.5) if charging else (0.0, moved)
        cycle.append(
            f"{elapsed + 1}.0,{charging + 1},1,{amps:.5f},{volts:.5f},{into:.6f},{out:.6f},{3.6 * out:.5f},25.31"
        )
    times = [f"{second // HOUR:02}:{second // 60 % 60:02}:{second % 60:02}" for second in range(24 * HOUR)]
    days = [f"{month:02}/{day:02}/2024" for month in range(7, 13) for day in range(1, 32 - (month in (9, 11)))]
    yield (
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),"
        "Charge_Capacity(Ah),Discharge_Capacity(Ah),Discharge_Energy(Wh),Temperature(C)\n"
    )
    for row in range(rows):
        day, second = divmod(row, len(times))
        yield f"{row + 1},{row}.0,{days[day]} {times[second]},{cycle[row % len(cycle)]}\n"


def measure(reader: str, path: Path) -> tuple[float, float]:
    """The better of two runs."""
    command = [sys.executable, "-c", MEASURE.format(reader=reader), str(path)]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(2)]
    return min((float(seconds), float(megabytes)) for seconds, megabytes in runs)


def main() -> None:
    print("Target: at most 2 times pandas, under 1000 MB, and a steady time per row.")
    print("file    rows       size MB  pandas s  pandas MB  reader s  reader MB  times pandas  s per million rows")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for lines in (narrow, counted, wide):
            for rows in [int(argument) for argument in sys.argv[1:]] or [1_000_000, 5_000_000]:
                with path.open("w") as file:
                    file.writelines(lines(rows))
                bare_s, bare_mb = measure("pandas.read_csv", path)
                own_s, own_mb = measure("read_log_file", path)
                print(
                    f"{lines.__name__:7} {rows:<10} {path.stat().st_size / 2**20:7.0f} {bare_s:9.2f} {bare_mb:10.0f} "
                    f"{own_s:9.2f} {own_mb:10.0f} {own_s / bare_s:13.2f} {own_s / rows * 1e6:19.2f}"
                )


if __name__ == "__main__":
    main()
