"""Lookups, lists and bulk registration over HTTP, on PostgreSQL with a million batteries: `python -m benchmarks.scale`.

Each battery has an assessment, whose stored result is a stub: lists and lookups do not read it.
"""

import random
import time

import numpy as np
import requests

from benchmarks.sites import joined_site, serve, signed_in
from cellgrade.commands.output import print_table
from estimation.version import VERSION

SIZES = (100_000, 1_000_000)
PER_LOT = 500
REQUESTS = 200
_GROW = """
INSERT INTO grading_lot (id, code, supplier, received_on, note, revision)
SELECT n, 'LOT' || n, '', current_date, '', ''
FROM generate_series(%(start)s / %(per_lot)s + 1, %(end)s / %(per_lot)s) n;
INSERT INTO grading_battery
    (id, serial, type_id, lot_id, origin, location, status, registered_at, assessment_id, grade, soh_percent)
SELECT n, upper(left(md5(n::text), 14)), %(type)s, (n - 1) / %(per_lot)s + 1, '', '',
    CASE WHEN n %% 97 = 0 THEN 'quarantined' WHEN n %% 3 = 0 THEN 'graded' ELSE 'shipped' END, now(), n,
    (ARRAY['A', 'B', 'B', 'C', 'recycle'])[n %% 5 + 1], 55 + n %% 41
FROM generate_series(%(start)s + 1, %(end)s) n;
INSERT INTO grading_assessment
    (id, battery_id, policy_id, grade, provisional, simulated, soh_percent, inputs, result, software_version,
    created_at)
SELECT id, id, %(policy)s, grade, false, true, soh_percent, '{}', '{}', '', now()
FROM grading_battery WHERE id > %(start)s;
INSERT INTO grading_review
    (battery_id, assessment_id, type_revision, lot_revision, software_version, good_until, stands, loose, in_doubt,
    doubts, inherited)
SELECT n, n, '', '', %(version)s, current_date + 90, n %% 101 > 0, true, n %% 101 = 0, '[]', '[]'
FROM generate_series(%(start)s + 1, %(end)s) n;
SELECT setval('grading_battery_id_seq', %(end)s)
"""
ROUTES = {
    "API: lookup by serial": "/api/v1/batteries/{serial}/",
    "API: list by grade and status": "/api/v1/batteries/?grade={grade}&status=graded",
    "API: list by lot and SOH": "/api/v1/batteries/?lot={lot}&min_soh_percent=70",
    "API: list for sale by grade": "/api/v1/batteries/?grade={grade}&for_sale=true",
    "API: list in doubt": "/api/v1/doubts/",
    "Admin: list": "/admin/grading/battery/",
    "Admin: list by grade and status": "/admin/grading/battery/?grade__exact={grade}&status__exact=quarantined",
    "Admin: search by serial": "/admin/grading/battery/?q={serial:.8}",
    "Admin: search by lot": "/admin/grading/battery/?q={lot}",
}


def _grow(start, end):
    from django.db import connection, transaction

    from grading.services.policies import create_policy
    from tests.records import cell_type

    policy = create_policy(name="benchmark", rules={}, actor=None)
    values = {"start": start, "end": end, "per_lot": PER_LOT, "type": cell_type().pk, "policy": policy.pk}
    values["version"] = VERSION
    with connection.cursor() as cursor:
        with transaction.atomic():
            cursor.execute(_GROW, values)
        cursor.execute("VACUUM ANALYZE")
        cursor.execute("CHECKPOINT")


def _p95_ms(session, address, route, size):
    from grading.models import Battery

    rng, times_ms = random.Random(0), []
    chosen = Battery.objects.filter(pk__in=rng.sample(range(1, size), REQUESTS + 20)).values_list("serial", "lot__code")
    for serial, lot in chosen:
        began = time.perf_counter()
        answer = session.get(
            address + route.format(serial=serial, lot=lot, grade=rng.choice("ABC")), allow_redirects=False
        )
        times_ms.append(1000 * (time.perf_counter() - began))
        assert answer.status_code == 200, answer.text
    return np.percentile(times_ms[20:], 95)


def main():
    with joined_site(postgres=True) as site, requests.Session() as session:
        session.headers.update(signed_in())
        address, p95_ms = serve(site, "--web-only"), {name: [] for name in ROUTES}
        for start, end in zip((0, *SIZES), SIZES, strict=False):
            _grow(start, end)
            for name, route in ROUTES.items():
                p95_ms[name].append(_p95_ms(session, address, route, end))
        table = [("p95", *(f"{size:,}" for size in SIZES), "Ratio"), ("Target", "", "100 ms", "2")]
        table += [
            (name, f"{few:.0f} ms", f"{many:.0f} ms", f"{many / few:.2f}") for name, (few, many) in p95_ms.items()
        ]
        print_table(table)
        rows = [{"serial": f"NEW{number:05}", "type": "cell", "lot": "LOT1"} for number in range(10_000)]
        began = time.perf_counter()
        session.post(f"{address}/api/v1/bulk/batteries/", json={"batteries": rows}).raise_for_status()
        print(f"\n10,000 more registered in {time.perf_counter() - began:.1f} s (target 10 s)")


if __name__ == "__main__":
    main()
