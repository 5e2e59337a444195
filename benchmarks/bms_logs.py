"""Decoding CAN logs, against python-can merely reading them: python -m benchmarks.bms_logs [FRAMES ...]

Each reading has a process of its own, so that its peak memory is its own. Time is CPU time, imports aside.
"""

import random
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import can

from tests.can_logs import leaf_cells, leaf_power, leaf_soc

MEASURE = """
import resource, sys, time, can
from grading.bms.decoding import CanLog, read_bms_log
start = time.process_time()
{reading}
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
OURS = "assert read_bms_log(CanLog(sys.argv[1]), 'nissan-leaf').pack_v"
PEER = "sum(1 for _ in can.LogReader(sys.argv[1]))"
PEER_SUFFIXES = {"candump -L": "log", "ASC": "asc", "BLF": "blf", "TRC": "trc"}
LINES = {
    "candump -L": lambda time_s, can_id, data: f"({time_s:.6f}) can0 {can_id:03X}#{data.hex().upper()}\n",
    "SavvyCAN": lambda time_s, can_id, data: f"{time_s * 1e6:.0f},{can_id:08X},false,Rx,0,8,{data.hex(',')},\n",
    "CRTD": lambda time_s, can_id, data: f"{time_s:.6f} 1R11 {can_id:03X} {data.hex(' ')}\n",
}


def traffic(others: int) -> Iterator[tuple[str, int, bytes]]:
    """A drive with the cells polled, and `others` frames of other devices for each of the BMS's power frames."""
    noise = random.Random(0)
    while True:
        yield from leaf_cells([noise.randrange(3700, 3750) for _ in range(96)])
        yield from leaf_soc(noise.uniform(20, 90))
        for _ in range(100):
            yield from leaf_power(noise.uniform(340, 390), noise.uniform(-200, 60))
            yield from (("can0", 0x200 + other, noise.randbytes(8)) for other in range(others))


def measure(reading: str, path: Path) -> str:
    command = [sys.executable, "-c", MEASURE.format(reading=reading), str(path)]
    seconds, megabytes = map(float, subprocess.check_output(command).split())
    return f"{seconds:5.2f} s {megabytes:4.0f} MB"


def write(path: Path, name: str, frames: Iterable[tuple[str, int, bytes]]) -> None:
    rows = ((1.7e9 + n / 1000, can_id, data) for n, (_, can_id, data) in enumerate(frames))
    if name in LINES:
        with open(path, "w") as file:
            file.writelines(LINES[name](*row) for row in rows)
        return
    with can.Logger(path) as logger:
        for time_s, can_id, data in rows:
            logger(can.Message(time_s, can_id, is_extended_id=False, data=data, channel=0))


def main() -> None:
    cases = [(name, "whole bus", 9) for name in LINES | PEER_SUFFIXES] + [("candump -L", "BMS only", 0)]
    with tempfile.TemporaryDirectory() as folder:
        for frames in map(int, sys.argv[1:] or ["100000", "1000000"]):
            for name, mix, others in cases:
                path = Path(folder) / f"bus.{PEER_SUFFIXES.get(name, 'txt')}"
                write(path, name, islice(traffic(others), frames))
                peer = f"   python-can, reading only {measure(PEER, path)}" if name in PEER_SUFFIXES else ""
                print(f"{frames:>9} frames  {name:10}  {mix:9}  {measure(OURS, path)}{peer}", flush=True)


if __name__ == "__main__":
    main()
