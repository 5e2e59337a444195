"""Issuing documents, and changing their standing."""

from typing import Any

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from estimation.errors import InputError
from grading import storage
from grading.decision.grades import RECYCLE, rank
from grading.errors import Conflict
from grading.models import Assessment, Battery
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.assessments import approve
from grading.services.batteries import SET_ASIDE, lock
from reports.drafts import Draft, identity_of
from reports.drafts import signer as signer
from reports.models import Certificate
from reports.numbering import Number, next_number, turn_to_number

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


def _numbered(
    battery: Battery, assessment: Assessment, kind: str, revision: int, actor: Actor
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
        issuer=settings.CELLGRADE_ISSUER_NAME,
        issued_by=name_of(actor),
        issued_at=now,
    )
    return document, number


@transaction.atomic
def _store(document: Certificate, number: Number | None, pdf: bytes, actor: Actor) -> Certificate | None:
    """None if its number went to another document while it was being typeset."""
    battery, assessment = document.battery, document.assessment
    lock(battery)
    if issued_meanwhile := assessment.certificates.filter(revision=document.revision).first():
        return issued_meanwhile
    if battery.assessment_id != assessment.pk:
        raise Conflict(f"{battery} was assessed again while its document was being made. Review it and retry.")
    if number and not number.take():
        return None
    for earlier in _replaced_by(document):
        _set_status(earlier, Status.SUPERSEDED, f"Replaced by {document}.", actor)
    document.pdf_sha256 = storage.store(pdf)
    document.save()
    summary = f"{document.get_kind_display()} {document} issued"
    audit.record("certificate.issued", summary, actor=actor, battery=battery, number=document.number)
    return document


def _issue(battery: Battery, assessment: Assessment, revision: int, actor: Actor) -> Certificate:
    final = not assessment.provisional
    if final and battery.status in SET_ASIDE and assessment.grade != RECYCLE:
        raise Conflict(f"{battery} is {SET_ASIDE[battery.status]}, so it cannot be certified for use.")
    approved_by = approve(assessment=assessment, actor=actor).approved_by if final else ""
    draft, kind = Draft(assessment), Kind.CERTIFICATE if final else Kind.TEST_REPORT
    while True:
        with turn_to_number():
            document, number = _numbered(battery, assessment, kind, revision, actor)
            replaced = list(_replaced_by(document).values_list("number", flat=True))
            pdf = draft.signed_pdf(document, approved_by=approved_by, supersedes=replaced)
            if stored := _store(document, number, pdf, actor):
                return stored


def issue_document(*, battery: Battery, actor: Actor) -> Certificate:
    """The document of the present assessment: a certificate if it is final, else a test report. Issued once."""
    require(actor, Role.OPERATOR)
    assessment = _current_assessment(battery)
    issued = assessment.certificates.first()
    if issued and issued.status == Status.REVOKED:
        raise Conflict(f"{issued} was revoked. It takes new evidence, or an engineer's reissue, to replace it.")
    return issued or _issue(battery, assessment, 1, actor)


def reissue_document(*, battery: Battery, actor: Actor) -> Certificate:
    """A new revision for the same assessment, as after a corrected name or a revocation."""
    require(actor, Role.ENGINEER)
    assessment = _current_assessment(battery)
    return _issue(battery, assessment, assessment.certificates.count() + 1, actor)


@transaction.atomic
def revoke(*, certificate: Certificate, reason: str, actor: Actor) -> None:
    require(actor, Role.ENGINEER)
    if not reason.strip():
        raise InputError("A revocation takes a reason.")
    lock(certificate.battery)
    certificate.refresh_from_db()
    if certificate.status == Status.REVOKED:
        raise Conflict(f"{certificate} has already been revoked.")
    _set_status(certificate, Status.REVOKED, reason.strip(), actor)


def _soh_has_fallen(stated: Assessment, later: Assessment) -> bool:
    """By more than the two uncertainties together."""
    if stated.soh_percent is None or later.soh_percent is None:
        return False
    doubt = sum(assessment.result["soh_uncertainty_percent"] for assessment in (stated, later))
    return stated.soh_percent - later.soh_percent > doubt


def flag_if_adverse(assessment: Assessment, **_: Any) -> None:
    """Flag the battery's valid documents that a new assessment no longer supports."""
    for document in assessment.battery.certificates.filter(status=Status.VALID).select_related("assessment"):
        stated = document.assessment.grade
        if stated and assessment.grade and rank(assessment.grade) > rank(stated):
            _set_status(document, Status.FLAGGED, f"A later assessment gives grade {assessment.grade}.", None)
        elif document.kind == Kind.CERTIFICATE and assessment.provisional:
            _set_status(document, Status.FLAGGED, "The evidence no longer supports a final grade.", None)
        elif _soh_has_fallen(document.assessment, assessment):
            reason = f"A later assessment gives a state of health of {assessment.soh_percent:.1f} %."
            _set_status(document, Status.FLAGGED, reason, None)


def flag_set_aside(battery: Battery, **_: Any) -> None:
    for document in battery.certificates.filter(status=Status.VALID).exclude(assessment__grade=RECYCLE):
        _set_status(document, Status.FLAGGED, f"The battery has since been {battery.status}.", None)
