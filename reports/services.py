"""Issuing documents, and changing their standing."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import datetime
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone

from grading import storage
from grading.errors import Conflict, require_reason
from grading.models import Assessment, Battery
from grading.roles import Actor, Role, has_role, name_of, require
from grading.services import audit
from grading.services.assessments import approve
from grading.services.batteries import lock
from grading.services.reviews import catch_up, current_standing, review
from grading.services.site import issuer
from grading.services.standing import Doubts, require_supported, revocation_of
from grading.services.standing_wording import Doubt
from grading.services.stored_files import require_evidence_of
from grading.transactions import is_writing, outside_transaction, write_transaction
from reports.drafts import Draft, identity_of
from reports.models import Certificate
from reports.numbering import Number, next_number, numbering_lock

Kind, Status = Certificate.Kind, Certificate.Status
STANDING = (Status.VALID, Status.FLAGGED)


def pdf_of(certificate: Certificate) -> bytes:
    return storage.load(certificate.pdf_sha256)


def _replaced_by(document: Certificate) -> QuerySet[Certificate]:
    """A test report replaces only test reports: a flagged certificate must go on showing its flag."""
    standing = document.battery.certificates.filter(status__in=STANDING)
    return standing if document.kind == Kind.CERTIFICATE else standing.filter(kind=Kind.TEST_REPORT)


def _set_status(certificate: Certificate, status: str, reason: str, actor: Actor) -> None:
    certificate.status, certificate.status_reason, certificate.status_changed_at = status, reason, timezone.now()
    certificate.save(update_fields=sorted(Certificate.mutable_fields))
    summary = f"{certificate} {status}: {reason}"
    audit.record(f"certificate.{status}", summary, actor=actor, battery=certificate.battery, number=certificate.number)


def _current_assessment(battery: Battery) -> Assessment:
    battery.refresh_from_db()
    if battery.assessment is None:
        raise Conflict(f"{battery} has not been assessed yet. Test it or upload a measurement first.")
    return battery.assessment


def _require_issuable(battery: Battery, assessment: Assessment, reissue: bool, actor: Actor) -> None:
    require_supported(battery)
    if reissue or assessment.provisional:
        return
    if (revocation := revocation_of(battery)) and not _may_issue_after_revocation(battery, actor):
        raise Conflict(revocation)


def _new_document(
    battery: Battery, assessment: Assessment, kind: str, revision: int, names_source: bool, actor: Actor
) -> tuple[Certificate, Number | None]:
    """The unsaved document, and the number that it must take. A revision takes none: it extends that of the first."""
    now, number = timezone.now(), None
    if revision == 1:
        number = next_number(f"{'CG' if kind == Kind.CERTIFICATE else 'TR'}-{timezone.localdate(now).year}")
    document = Certificate(
        number=str(number or f"{assessment.certificates.get(revision=1)}-R{revision}"),
        kind=kind,
        battery=battery,
        assessment=assessment,
        revision=revision,
        identity=identity_of(battery),
        names_source=names_source,
        issuer=issuer().name,
        issued_by=name_of(actor),
        issued_at=now,
    )
    return document, number


@write_transaction
def _store(document: Certificate, number: Number | None, pdf: bytes, reissue: bool, actor: Actor) -> Certificate | None:
    """None if it must be typeset again: its number went to another document, or the battery's details changed."""
    battery, assessment = document.battery, document.assessment
    lock(battery)
    if issued_meanwhile := assessment.certificates.filter(revision=document.revision).first():
        return issued_meanwhile
    if battery.assessment_id != assessment.pk:
        raise Conflict(f"{battery} was assessed again while its document was being made. Review it and retry.")
    _require_issuable(battery, assessment, reissue, actor)
    if document.identity != identity_of(battery) or (number and not number.take()):
        return None
    for earlier in _replaced_by(document):
        _set_status(earlier, Status.SUPERSEDED, f"Replaced by {document}.", actor)
    document.pdf_sha256 = storage.store(pdf)
    document.save()
    summary = f"{document.get_kind_display()} {document} issued"
    audit.record("certificate.issued", summary, actor=actor, battery=battery, number=document.number)
    review(battery)
    document.refresh_from_db(fields=list(Certificate.mutable_fields))
    return document


def _typeset(draft: Draft, document: Certificate, approved_by: str) -> bytes:
    """After a restart of the caller's write, the document takes the token and time that its PDF was made with."""
    replaced = list(_replaced_by(document).values_list("number", flat=True))

    def make() -> tuple[str, datetime, bytes]:
        pdf = draft.signed_pdf(document, approved_by=approved_by, supersedes=replaced)
        return document.token, document.issued_at, pdf

    key = (draft, document.number, document.issuer, repr(document.identity), approved_by, *replaced)
    document.token, document.issued_at, pdf = outside_transaction(key, make)
    return pdf


def _issue(battery: Battery, assessment: Assessment, revision: int, actor: Actor, reissue: bool = False) -> Certificate:
    final = not assessment.provisional
    _require_issuable(battery, assessment, reissue, actor)
    require_evidence_of(assessment)
    approved_by = approve(assessment=assessment, actor=actor).approved_by if final else ""
    # A customer's document names its lot. That of the site's own stock goes to a buyer, who is not told the source.
    owned = bool(battery.lot and battery.lot.customer_id)
    draft = outside_transaction(("draft", assessment.pk), lambda: Draft(assessment, names_source=owned))
    kind = Kind.CERTIFICATE if final else Kind.TEST_REPORT
    while True:
        with nullcontext() if is_writing() else numbering_lock():
            document, number = _new_document(battery, assessment, kind, revision, draft.names_source, actor)
            pdf = _typeset(draft, document, approved_by)
            if stored := _store(document, number, pdf, reissue, actor):
                return stored


def _may_issue_after_revocation(battery: Battery, actor: Actor) -> bool:
    """Whether an engineer issues, and the battery has been tested or corrected since its certificate was revoked."""
    if actor is None or not has_role(actor, Role.ENGINEER):
        return False
    revoked_at = battery.certificates.filter(kind=Kind.CERTIFICATE)[0].status_changed_at
    tested = battery.measurements.filter(recorded_at__gt=revoked_at, voided_at=None).exists()
    return tested or battery.events.filter(kind="battery.corrected", at__gt=revoked_at).exists()


def issue_document(*, battery: Battery, actor: Actor) -> Certificate:
    """The document of the present assessment: a certificate if it is final, else a test report. Issued once."""
    require(actor, Role.OPERATOR)
    assessment = _current_assessment(battery)
    if (issued := assessment.certificates.first()) is None:
        return _issue(battery, assessment, 1, actor)
    confirm_status(issued)
    if issued.status == Status.REVOKED:
        raise Conflict(Doubt.REVOKED(number=issued.number, why=f"{issued.status_reason.rstrip('.')}."))
    if issued.status == Status.FLAGGED and issued.kind == Kind.CERTIFICATE:
        require_supported(battery)
        raise Conflict(Doubt.FLAGGED(number=issued.number, why=issued.status_reason))
    return issued


def reissue_document(*, battery: Battery, actor: Actor) -> Certificate:
    """A new revision for the same assessment, as after a corrected name or a revocation."""
    require(actor, Role.ENGINEER)
    assessment = _current_assessment(battery)
    return _issue(battery, assessment, assessment.certificates.count() + 1, actor, reissue=True)


@write_transaction
def revoke(*, certificate: Certificate, reason: str, actor: Actor) -> None:
    require(actor, Role.ENGINEER)
    require_reason(reason, "the document is revoked")
    lock(certificate.battery)
    certificate.refresh_from_db()
    if certificate.status == Status.REVOKED:
        raise Conflict(f"{certificate} has already been revoked.")
    _set_status(certificate, Status.REVOKED, reason.strip(), actor)
    review(certificate.battery)


def flag_doubted(doubts: Mapping[int, Doubts], **_: Any) -> None:
    for document in Certificate.objects.filter(pk__in=doubts, status=Status.VALID):
        _set_status(document, Status.FLAGGED, " ".join(doubts[document.pk]), None)


def confirm_status(document: Certificate) -> None:
    """Review its battery at once, so that the status does not wait for a worker to flag it."""
    if document.status == Status.VALID:
        current_standing(document.battery)
        document.refresh_from_db(fields=list(Certificate.mutable_fields))


def confirm_statuses(documents: Sequence[Certificate]) -> None:
    """`confirm_status` for a page of a list, which relies on the reviews that are up to date."""
    valid = {document.pk: document for document in documents if document.status == Status.VALID}
    catch_up(Battery.objects.filter(pk__in={document.battery_id for document in valid.values()}))
    for changed in Certificate.objects.filter(pk__in=valid).exclude(status=Status.VALID):
        for name in Certificate.mutable_fields:
            setattr(valid[changed.pk], name, getattr(changed, name))
