"""Twenty line clients for a minute, on SQLite or with --postgres: `python -m benchmarks.load`.

Each scans a new battery, retries that scan with its key, adds a reading and looks the battery up. One more follows the
event feed. Afterwards the database and the feed are compared with what the clients were told.
"""

import argparse
import itertools
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import requests

from benchmarks.sites import joined_site, serve, signed_in
from cellgrade.commands.output import print_table

CLIENTS = 20
DURATION_S = 60


def _line(api, headers, name, until):
    answers, serials = [], []
    with requests.Session() as session:
        session.headers.update(headers)
        while time.monotonic() < until:
            serial = f"{name}-{len(serials)}"
            scan = {"serial": serial, "type": "cell", "lot": "L1", "voltage_v": 3.7, "visual_passed": True}
            answers += [session.post(f"{api}scans/", json=scan, headers={"Idempotency-Key": serial}) for _ in range(2)]
            answers += [session.post(f"{api}batteries/{serial}/readings/", json={"kind": "acir_ohm", "value": 0.004})]
            answers += [session.get(f"{api}batteries/{serial}/")]
            serials.append(serial)
    return answers, serials


def _follow(api, headers, lines):
    seen, position = [], 0
    while True:
        finished = all(line.done() for line in lines)
        page = requests.get(f"{api}events/", {"after": position, "limit": 1000}, headers=headers).json()
        if finished and not page["events"]:
            return seen
        seen, position = seen + [event["id"] for event in page["events"]], page["position"]
        time.sleep(0.2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", action="store_true")
    with joined_site(parser.parse_args().postgres) as site, ThreadPoolExecutor(CLIENTS) as pool:
        from grading.models import Battery, Event, Reading, SafetyCheck
        from tests.records import a_lot, cell_type

        a_lot(), cell_type()
        headers, api = signed_in(), f"{serve(site)}/api/v1/"
        lines = [pool.submit(_line, api, headers, name, time.monotonic() + DURATION_S) for name in range(CLIENTS)]
        seen = _follow(api, headers, lines)
        answers, serials = (
            list(itertools.chain(*part)) for part in zip(*(line.result() for line in lines), strict=True)
        )
        stored = {
            "batteries": (Battery.objects.values_list("serial", flat=True), serials),
            "readings": (Reading.objects.values_list("battery__serial", flat=True), serials),
            "checks": (SafetyCheck.objects.values_list("battery__serial", flat=True), serials * 2),
            "events in the feed": (seen, Event.objects.values_list("id", flat=True)),
        }
        waits_s = [answer.elapsed.total_seconds() for answer in answers]
        table = [("", "Measured", "Target"), ("Requests", len(answers), "")]
        table.append(("Errors", sum(not answer.ok for answer in answers), 0))
        for name, (found, expected) in stored.items():
            difference = Counter(found)
            difference.subtract(expected)
            table.append((f"Lost or doubled, of {len(expected)} {name}", sum(map(abs, difference.values())), 0))
        table.append(
            (
                "Wait: median, p95, longest",
                "{:.2f}, {:.2f}, {:.1f} s".format(*np.percentile(waits_s, [50, 95, 100])),
                "",
            )
        )
        print_table(table)


if __name__ == "__main__":
    main()
