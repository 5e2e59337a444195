"""A lot's documents: certifying it in the background, and the files that it can be downloaded as."""

import io
import tempfile
import zipfile
from collections.abc import Callable
from typing import IO, Any, NamedTuple

from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from grading.errors import Conflict
from grading.models import Battery, Lot, Operation
from grading.roles import Actor, Role, require
from grading.services import operations
from grading.services.batches import Batch, register
from grading.services.lots import lot_rows, summarise_lot
from grading.services.reviews import catch_up
from grading.services.site import issuer
from reports import workbooks
from reports.labels import labels_of
from reports.lot_tables import lot_csv, lot_xlsx
from reports.models import Certificate
from reports.services import issue_document, pdf_of


def start_certifying_lot(*, lot: Lot, actor: Actor) -> Operation:
    require(actor, Role.OPERATOR)
    return operations.start("certify_lot", actor=actor, lot_id=lot.pk)


def _with_final_grades(lot_id: int) -> QuerySet[Battery]:
    return Battery.objects.filter(lot=lot_id, assessment__provisional=False)


register("certify_lot", Batch(_with_final_grades, issue_document, "certified"))


def valid_certificates_of(batteries: QuerySet[Battery]) -> QuerySet[Certificate]:
    catch_up(batteries.filter(certificates__status=Certificate.Status.VALID))
    valid = Certificate.objects.filter(kind=Certificate.Kind.CERTIFICATE, status=Certificate.Status.VALID)
    return valid.filter(battery__in=batteries.values("pk")).order_by("id")


def valid_certificates(lot: Lot) -> QuerySet[Certificate]:
    return valid_certificates_of(lot.batteries.all())


def rows_with_certificates(lot: Lot) -> list[dict[str, Any]]:
    numbers = dict(valid_certificates(lot).values_list("battery", "number"))
    return [row | {"certificate": numbers.get(row["id"])} for row in lot_rows(lot)]


def _csv(lot: Lot) -> IO[bytes]:
    return io.BytesIO(lot_csv(rows_with_certificates(lot)))


def _xlsx(lot: Lot) -> IO[bytes]:
    rows = rows_with_certificates(lot)
    return io.BytesIO(lot_xlsx(rows, summarise_lot(rows)))


def _pdf(lot: Lot) -> IO[bytes]:
    from reports.lot_document import render_lot_report

    details = [lot.customer, lot.supplier, f"Received {lot.received_on}", f"Reported {timezone.localdate()}"]
    site = issuer()
    heading = {
        "code": lot.code,
        "issuer": site.name,
        "address": site.address_and_contact,
        "detail": " · ".join(str(detail) for detail in details if detail),
    }
    rows = rows_with_certificates(lot)
    pdf = render_lot_report(
        heading=heading,
        rows=rows,
        summary=summarise_lot(rows),
        logo=site.logo(),
        font_dirs=settings.CELLGRADE_FONT_DIRS,
    )
    return io.BytesIO(pdf)


def _labels(lot: Lot) -> IO[bytes]:
    return io.BytesIO(labels_of(lot.batteries.order_by("serial")))


def _certificates(lot: Lot) -> IO[bytes]:
    certificates = valid_certificates(lot)
    if not certificates.exists():
        raise Conflict(f"Lot {lot} has no valid certificate yet. Certify it first.")
    file = tempfile.TemporaryFile()  # noqa: SIM115 - the response closes it
    with zipfile.ZipFile(file, "w") as archive:
        for certificate in certificates.iterator(200):
            # Named by number, since a serial may hold characters that a file name cannot.
            archive.writestr(f"{certificate.number}.pdf", pdf_of(certificate))
        archive.writestr("index.csv", lot_csv(rows_with_certificates(lot)))
    return file


class _LotFile(NamedTuple):
    content_type: str
    make: Callable[[Lot], IO[bytes]]


LOT_FILES = {
    "report.pdf": _LotFile("application/pdf", _pdf),
    "report.xlsx": _LotFile(workbooks.CONTENT_TYPE, _xlsx),
    "report.csv": _LotFile("text/csv", _csv),
    "labels.pdf": _LotFile("application/pdf", _labels),
    "certificates.zip": _LotFile("application/zip", _certificates),
}
