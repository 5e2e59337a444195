"""Two workers against one on PostgreSQL and Redis, assessing five-rate tests: `python -m benchmarks.workers`."""

import time

from benchmarks.sites import five_rate_battery, joined_site
from cellgrade.commands.output import print_table
from tests.sites import wait_for

BATTERIES = 96
TARGET = 1.7


def _seconds_to_assess(name, count):
    from grading.services.assessments import start_assessing_lot
    from tests.records import a_lot

    lot = a_lot(name)
    for number in range(count):
        five_rate_battery(f"{name}-{number}", name)
    began, operation = time.perf_counter(), start_assessing_lot(lot=lot, actor=None)
    wait_for(lambda: time.sleep(0.2) or operation.refresh_from_db() or operation.finished_at, "the workers", 1200)
    assert operation.result == {"assessed": count, "refused": {}}, operation.error
    return time.perf_counter() - began


def main():
    seconds = []
    with joined_site(postgres=True) as site:
        for workers in (1, 2):
            site.start("worker", "--concurrency", 1)
            time.sleep(10)
            _seconds_to_assess(f"warm {workers}", 24)
            seconds.append(_seconds_to_assess(f"timed {workers}", BATTERIES))
    one, two = seconds
    header = (f"A lot of {BATTERIES}", "One worker", "Two workers", "Speed-up", "Target")
    print_table([header, ("", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}", TARGET)])


if __name__ == "__main__":
    main()
