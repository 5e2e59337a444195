"""Times the reader against a bare pandas.read_csv: python benchmarks/reading.py [ROWS ...]

Each reader runs in its own process, so that its peak memory is its own.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

MEASURE = """
import resource, sys, time, pandas
from grading.readers import read_log_file
start = time.process_time()
{reader}(sys.argv[1])
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def write_log(path: Path, rows: int) -> None:
    """Hour-long discharges and charges at one row a second."""
    cycle = [f",{4.2 - second / 3000:.5f},-2.50000,25.31\n" for second in range(3600)]
    cycle += [f",{3.0 + second / 3000:.5f},2.50000,25.12\n" for second in range(3600)]
    with path.open("w") as file:
        file.write("Test Time / s,Voltage / V,Current / A,Surface Temperature / degC\n")
        file.writelines(f"{row}.0{cycle[row % len(cycle)]}" for row in range(rows))


def measure(reader: str, path: Path) -> tuple[float, float]:
    output = subprocess.check_output([sys.executable, "-c", MEASURE.format(reader=reader), path], text=True)
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for rows in [int(argument) for argument in sys.argv[1:]] or [1_000_000, 5_000_000]:
            write_log(path, rows)
            bare, _ = measure("pandas.read_csv", path)
            ours, peak = measure("read_log_file", path)
            print(f"{rows} rows: {ours:.2f} s of CPU, {ours / bare:.2f} times pandas, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
