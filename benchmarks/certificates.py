"""One signed certificate, a battery's page, and a lot whose worker is killed: `python -m benchmarks.certificates`."""

import argparse
import os
import signal
import statistics
import time
import timeit

from benchmarks.sites import five_rate_battery, joined_site, signed_in
from cellgrade.commands.output import print_table
from tests.sites import wait_for


def _warm_s(work):
    return f"{statistics.median(timeit.repeat(work, number=1, repeat=12)[1:]):.2f} s"


def _one_battery():
    from django.test import Client

    from grading.services.life import add_capacity_history
    from grading.services.usage import add_usage_log
    from reports import charts, services
    from reports.document import render_test_report

    battery = five_rate_battery("module", "single", period_s=0.3, series=6)
    drive = "".join(f"{t},{-3 if t % 100 < 80 else 2},22.2\n" for t in range(3000))
    add_usage_log(battery=battery, name="d", content=f"Time (s),Current (A),Voltage (V)\n{drive}".encode(), actor=None)
    fade = "".join(f"{cycle},{9.8 - cycle / 500}\n" for cycle in range(0, 400, 5))
    add_capacity_history(battery=battery, name="f", content=f"cycle,capacity_ah\n{fade}".encode(), actor=None)
    plots = len(charts.draw_all(charts.OF_A_BATTERY, battery.assessment.result)) + 1
    samples = sum(battery.measurements.values_list("rows", flat=True))
    browser = Client(SERVER_NAME="localhost", headers=signed_in())
    bare = {"identity": {"serial": "module"}, "result": {"grade": "A"}, "evidence": []}

    def open_page():
        assert browser.get(f"/admin/battery/{battery.pk}/").status_code == 200

    yield (
        f"Signed certificate, {plots} plots",
        _warm_s(lambda: services.reissue_document(battery=battery, actor=None)),
        "0.5 s",
    )
    yield "Baseline: unsigned, no plots or tables", _warm_s(lambda: render_test_report(**bare)), ""
    yield f"Battery page, test of {samples:,} samples", _warm_s(open_page), "1 s"


def _a_lot(site, size):
    from grading.services.assessments import assess
    from reports.lots import start_certifying_lot
    from reports.models import Certificate

    site.start_broker()
    for number in range(size):
        assess(battery=(battery := five_rate_battery(f"B{number}", period_s=30)), actor=None)
    worker, began = site.start("worker", "--concurrency", 1), time.perf_counter()
    operation = start_certifying_lot(lot=battery.lot, actor=None)

    def reached(condition):
        time.sleep(0.5)
        operation.refresh_from_db()
        return condition()

    wait_for(lambda: reached(lambda: operation.done >= size // 3), "a third of the lot", 3600)
    os.killpg(worker.pid, signal.SIGKILL)
    killed_at = operation.done
    site.start("worker", "--concurrency", 1)
    wait_for(lambda: reached(lambda: operation.finished_at), "the rest", 3600)
    issued = Certificate.objects.filter(battery__lot=battery.lot)
    yield (
        f"Lot of {size:,}, worker killed at {killed_at}",
        f"{time.perf_counter() - began:.0f} s, {operation.state}",
        "",
    )
    yield "  certificates, batteries with one", f"{issued.count()}, {issued.values('battery').distinct().count()}", size


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lot", type=int, default=1000, help="batteries in the lot; 0 leaves it out")
    size = parser.parse_args().lot
    with joined_site(postgres=False) as site:
        print_table([("", "Measured", "Target"), *_one_battery(), *(_a_lot(site, size) if size else ())])


if __name__ == "__main__":
    main()
