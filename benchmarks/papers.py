"""The papers of a sale of 1,000 batteries, beside those of 100: `python -m benchmarks.papers`.

The batteries are copies of one graded and certified cell. Peaks are the kernel's record, so this runs on Linux only.
"""

import tempfile
from pathlib import Path

from cellgrade.commands.output import print_table
from tests.sites import Site

SIZES = (100, 1000)
_MEASURE = """
import resource, time
from django.db import transaction
from django.utils import timezone
from cellgrade.shipping import dispatching, services
from cellgrade.shipping.papers.archive import keep_papers, papers_zip
from grading.models import Battery, Customer
from reports.services import issue_document
from tests.records import graded_battery

def copy_of(record, **changes):
    kept = {{field.attname: getattr(record, field.attname) for field in record._meta.concrete_fields}}
    return type(record).objects.create(**kept | changes | {{"id": None}})

def cpu_s(work):
    start = time.process_time()
    work()
    return time.process_time() - start

document = issue_document(battery=graded_battery(), actor=None)
customer, result = Customer.objects.create(name="Buyer"), []
for size in {sizes}:
    with transaction.atomic():
        sale = services.create_shipment(kind="sale", customer=customer, actor=None)
        for name in (f"04TPE{{size:04}}{{index:09}}" for index in range(size)):
            battery = copy_of(document.battery, serial=name, assessment_id=None)
            found = copy_of(document.assessment, battery_id=battery.pk)
            Battery.objects.filter(pk=battery.pk).update(assessment=found)
            names = {{"number": f"CG-{{battery.pk:011}}", "token": name}}
            issued = copy_of(document, battery_id=battery.pk, assessment_id=found.pk, **names)
            sale.items.create(battery=battery, assessment=found, certificate=issued, grade="A", mass_kg=0.25)
        sale.status, sale.dispatched_at = "dispatched", timezone.now()
        sale.save()
        at_dispatch = cpu_s(lambda: (dispatching.enter_in_passports(sale, None), keep_papers(sale, None)))
    first, later = (cpu_s(lambda: papers_zip(sale, None).close()) for _ in range(2))
    result.append([size, at_dispatch, first, later, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6])
"""


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as home,
        Site(Path(home), postgres_url="", redis_url="", head_start=True) as site,
    ):
        rows = site.python(_MEASURE.format(sizes=SIZES))
    header = ["Batteries", "Within dispatch (CPU s)", "Typesetting (CPU s)", "A later download (CPU s)", "Peak (MB)"]
    print_table([header, *([str(size), *(f"{value:.1f}" for value in values)] for size, *values in rows)])


if __name__ == "__main__":
    main()
