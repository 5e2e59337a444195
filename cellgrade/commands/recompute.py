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
    from grading.services.assessments import recompute

    assessments = Assessment.objects.select_related("policy", "battery").order_by("id")
    if args.serials:
        assessments = assessments.filter(battery__serial__in=args.serials)
        if unknown := set(args.serials) - set(assessments.values_list("battery__serial", flat=True)):
            raise InputError(f"No assessment is stored for {', '.join(sorted(unknown))}.")
    differences = [
        f"{stored} (made by cellgrade {stored.software_version}): {found}"
        for stored in assessments.iterator(50)
        for found in recompute(stored)
    ]
    count = assessments.count()
    rows = [("Assessments", count), ("Differences", len(differences)), *(("", line) for line in differences)]
    report(args, {"assessments": count, "differences": differences}, rows)
    return 1 if differences else 0
