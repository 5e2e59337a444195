"""Seeded tests of sound batteries on awkward instruments, none of which should be stopped.

python -m benchmarks.guards_sound [COUNT [FIRST_SEED]]
"""

import sys
import time

from tests.instruments.direct_bench import sound_test


def main(count=1000, first_seed=0):
    stopped = samples = hours = 0
    for seed in range(first_seed, first_seed + count):
        bench, stop = sound_test(seed)
        stopped, samples, hours = stopped + bool(stop), samples + len(bench.log.rows), hours + bench.now_s() / 3600
        if stop:
            print(f"seed {seed}, {bench.run.position}: {stop}", flush=True)
    print(f"{stopped} of {count} tests were stopped, in {samples} samples and {hours:.0f} simulated hours.")
    print(f"{1e6 * time.process_time() / samples:.0f} µs of CPU a sample, with the simulation.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
