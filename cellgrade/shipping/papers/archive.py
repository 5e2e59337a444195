"""A shipment's papers as one zip. Those of a dispatched shipment are typeset once, and stay the same byte for byte."""

import copy
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import date
from typing import IO, Any

from django.http import FileResponse

from cellgrade.shipping.contents import start_unless_under_way
from cellgrade.shipping.models import Shipment, ShipmentPapers
from cellgrade.shipping.papers.consignment import Consignment, consignment_of
from estimation.plain import plain
from estimation.restoring import restore
from grading import storage
from grading.chunks import chunked
from grading.downloads import streamed_response
from grading.errors import Conflict
from grading.models import Battery, Operation
from grading.roles import Actor
from grading.services import operations
from grading.services.reviews import catch_up
from reports.buyer_copies import buyers_pdf_sha256
from reports.models import Certificate

# A request waits for that many buyer's copies. More are made in the background.
MOST_COPIES_AT_DOWNLOAD = 30
_PREPARING = "shipment_papers"
_NUMBERS_A_QUERY = 500


def keep_papers(shipment: Shipment, actor: Actor) -> None:
    """Stores what the papers state. It runs in the transaction of a dispatch, so a worker typesets them."""
    ShipmentPapers.objects.create(shipment=shipment, facts=plain(consignment_of(shipment)))
    operations.start(_PREPARING, actor=actor, shipment_id=shipment.pk)


def _consignment(shipment: Shipment) -> Consignment:
    if shipment.status == Shipment.Status.DISPATCHED:
        return restore(Consignment, shipment.papers.facts, {})
    if shipment.status == Shipment.Status.CANCELLED:
        raise Conflict(f"{shipment} was cancelled, so it has no papers.")
    catch_up(Battery.objects.filter(pk__in=shipment.items.exclude(assessment=None).values("battery")))
    consignment = consignment_of(shipment)
    if not consignment.lines:
        raise Conflict(f"{shipment} is empty, so it has no papers yet.")
    return consignment


def _certificates(consignment: Consignment) -> Iterator[Certificate]:
    unfiltered = set(consignment.unfiltered)
    for numbers in chunked(consignment.certificates, _NUMBERS_A_QUERY):
        for one in Certificate.objects.filter(number__in=numbers).select_related("buyer_copy").order_by("number"):
            one.names_source |= one.number in unfiltered
            yield one


def _copies_to_make(consignment: Consignment) -> list[Certificate]:
    if consignment.kind != Shipment.Kind.SALE:
        return []
    return [one for one in _certificates(consignment) if one.names_source and not hasattr(one, "buyer_copy")]


def _typeset(consignment: Consignment) -> dict[str, bytes]:
    from cellgrade.shipping.papers.documents import typeset_papers

    return typeset_papers(consignment)


def _stored_files(shipment: Shipment, consignment: Consignment) -> dict[str, str]:
    """The SHA-256 of each, by name. If two typeset them at once, both get those of the first to finish."""
    unmade = ShipmentPapers.objects.filter(shipment=shipment, files__isnull=True)
    if unmade.exists():
        unmade.update(files={name: storage.store(pdf) for name, pdf in _typeset(consignment).items()})
    files = ShipmentPapers.objects.values_list("files", flat=True).get(shipment=shipment)
    assert files is not None
    return files


@operations.handles(_PREPARING)
def _prepare(operation: Operation, shipment_id: int) -> dict[str, Any]:
    shipment = Shipment.objects.get(pk=shipment_id)
    consignment = _consignment(shipment)
    if not consignment.draft:
        _stored_files(shipment, consignment)
    lacking = _copies_to_make(consignment)
    for done, certificate in enumerate(lacking, start=1):
        # A copy, so that the assessments that are read do not pile up.
        buyers_pdf_sha256(copy.copy(certificate))
        operations.report_progress(operation, done, len(lacking))
    return {"shipment": shipment.number, "copies": len(lacking)}


def _require_few_copies(shipment: Shipment, consignment: Consignment, actor: Actor) -> None:
    if (lacking := len(_copies_to_make(consignment))) > MOST_COPIES_AT_DOWNLOAD:
        start_unless_under_way(_PREPARING, shipment, actor)
        raise Conflict(
            f"{lacking} certificates of {shipment} name where their batteries came from, so copies for the buyer are "
            "being made in the background. Try again in a few minutes."
        )


def _files(shipment: Shipment, consignment: Consignment) -> Iterator[tuple[str, bytes]]:
    if consignment.draft:
        yield from ((f"DRAFT-{name}", pdf) for name, pdf in _typeset(consignment).items())
    else:
        stored = _stored_files(shipment, consignment)
        yield from ((name, storage.load(stored[name])) for name in sorted(stored))
    sold = consignment.kind == Shipment.Kind.SALE
    for certificate in _certificates(consignment):
        yield f"{certificate}.pdf", storage.load(buyers_pdf_sha256(certificate) if sold else certificate.pdf_sha256)


def papers_zip(shipment: Shipment, actor: Actor) -> IO[bytes]:
    """The zip, as a temporary file. It may typeset, so call it outside a transaction."""
    consignment = _consignment(shipment)
    _require_few_copies(shipment, consignment, actor)
    file, day = tempfile.TemporaryFile(), date.fromisoformat(consignment.day)  # noqa: SIM115
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in _files(shipment, consignment):
            entry = zipfile.ZipInfo(name, (day.year, day.month, day.day, 0, 0, 0))
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content)
    return file


def papers_response(shipment: Shipment, actor: Actor) -> FileResponse:
    name = f"{shipment} {'DRAFT ' * (shipment.status == Shipment.Status.DRAFT)}papers.zip"
    return streamed_response(papers_zip(shipment, actor), name, "application/zip")
