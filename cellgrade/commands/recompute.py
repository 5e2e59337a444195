"""`cellgrade recompute`: computes stored assessments again from their snapshots. Exits with 1 if any differs."""

import argparse

from cellgrade.bootstrap import migrate, set_up_django
from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report
from estimation.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("serials", nargs="*", metavar="SERIAL", help="default: every battery")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    set_up_django()
    migrate()
    from grading.models import Assessment
    from grading.services.recomputing import recomputed

    assessments = Assessment.objects.select_related("policy", "battery").order_by("id")
    if args.serials:
        assessments = assessments.filter(battery__serial__in=args.serials)
        if unknown := set(args.serials) - set(assessments.values_list("battery__serial", flat=True)):
            raise InputError(f"No assessment is stored for {', '.join(sorted(unknown))}.")
    regraded, differences = [], []
    for stored in assessments.iterator(50):
        name, found = f"{stored} (made by cellgrade {stored.software_version})", recomputed(stored)
        regraded += [f"{name}: {'; '.join(found.of_grade)}"] if found.of_grade else []
        differences += [f"{name}: {difference}" for difference in found.of_figures]
    count, differences = assessments.count(), regraded + differences
    rows = [
        ("Grades", f"{len(regraded)} differ" if regraded else "none differs"),
        ("Assessments", count),
        ("Differences", len(differences)),
    ]
    summary = {"grades_differing": len(regraded), "assessments": count, "differences": differences}
    report(args, summary, [*rows, *(("", line) for line in differences)])
    return 1 if differences else 0
