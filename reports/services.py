"""Issuing documents, and changing their standing. PDF libraries load on first use, to keep start-up short."""

from typing import TYPE_CHECKING, Any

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
from grading.services.life import capacity_history
from reports.models import Certificate

if TYPE_CHECKING:
    from pyhanko.sign.signers import SimpleSigner

Kind, Status = Certificate.Kind, Certificate.Status
STANDING = (Status.VALID, Status.FLAGGED)


def signer() -> "SimpleSigner":
    from reports.keys import site_signer

    return site_signer(
        settings.CELLGRADE_KEYS_DIR,
        settings.CELLGRADE_ISSUER_NAME,
        settings.CELLGRADE_SIGNING_KEY,
        settings.CELLGRADE_SIGNING_CERT,
        settings.CELLGRADE_SIGNING_PASSPHRASE,
    )


def pdf_of(certificate: Certificate) -> bytes:
    return storage.load(certificate.pdf_sha256)


def _identity(battery: Battery) -> dict[str, Any]:
    kind, lot = battery.type, battery.lot
    described = ("manufacturer", "level", "chemistry", "rated_capacity_ah", "series", "parallel")
    return {
        "serial": battery.serial,
        "type": kind.name,
        **{name: getattr(kind, name) for name in described},
        "manufactured_on": battery.manufactured_on and battery.manufactured_on.isoformat(),
        "origin": battery.origin,
        "parent": battery.parent and battery.parent.serial,
        "lot": lot and lot.code,
        "received_on": lot and lot.received_on.isoformat(),
        "customer": lot and lot.customer and lot.customer.name,
    }


def _replaced_by(document: Certificate) -> QuerySet[Certificate]:
    """A test report replaces only test reports: a flagged certificate must go on showing its flag."""
    standing = document.battery.certificates.filter(status__in=STANDING)
    return standing if document.kind == Kind.CERTIFICATE else standing.filter(kind=Kind.TEST_REPORT)


def _signed_pdf(document: Certificate, approved_by: str) -> bytes:
    from reports.document import render_document
    from reports.signatures import sign

    assessment = document.assessment
    issue = {
        "title": "Battery grade certificate" if document.kind == Kind.CERTIFICATE else "Battery test report",
        "number": document.number,
        "issuer": document.issuer,
        "address": settings.CELLGRADE_ISSUER_ADDRESS,
        "issued_on": timezone.localdate(document.issued_at).isoformat(),
        "approved_by": approved_by,
        "supersedes": ", ".join(_replaced_by(document).values_list("number", flat=True)),
        "policy": str(assessment.policy),
        "software_version": assessment.software_version,
        "verify_url": document.verify_url,
    }
    screening = (
        [assessment.result["estimate"] | {"name": "Screening pulse test"}]
        if assessment.result.get("soh_estimated")
        else []
    )
    pdf = render_document(
        identity=document.identity,
        result=assessment.result | {"capacity_history": capacity_history(document.battery)},
        evidence=[*assessment.inputs.get("measurements", ()), *assessment.inputs.get("usage", ()), *screening],
        readings=assessment.inputs.get("readings", ()),
        issue=issue,
        logo=settings.CELLGRADE_ISSUER_LOGO,
        font_dirs=settings.CELLGRADE_FONT_DIRS,
    )
    return sign(pdf, signer())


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


def _issue(battery: Battery, assessment: Assessment, revision: int, actor: Actor) -> Certificate:
    final, now = not assessment.provisional, timezone.now()
    if final and battery.status in SET_ASIDE and assessment.grade != RECYCLE:
        raise Conflict(f"{battery} is {SET_ASIDE[battery.status]}, so it cannot be certified for use.")
    approved_by = approve(assessment=assessment, actor=actor).approved_by if final else ""
    # Numbering by assessment needs no shared counter, so the slow typesetting runs outside any lock.
    number = f"{'CG' if final else 'TR'}-{timezone.localdate(now).year}-{assessment.pk:06d}"
    document = Certificate(
        number=number if revision == 1 else f"{number}-R{revision}",
        kind=Kind.CERTIFICATE if final else Kind.TEST_REPORT,
        battery=battery,
        assessment=assessment,
        revision=revision,
        identity=_identity(battery),
        issuer=settings.CELLGRADE_ISSUER_NAME,
        issued_by=name_of(actor),
        issued_at=now,
    )
    pdf = _signed_pdf(document, approved_by)
    with transaction.atomic():
        lock(battery)
        if issued_meanwhile := assessment.certificates.filter(revision=revision).first():
            return issued_meanwhile
        if battery.assessment_id != assessment.pk:
            raise Conflict(f"{battery} was assessed again while its document was being made. Review it and retry.")
        for earlier in _replaced_by(document):
            _set_status(earlier, Status.SUPERSEDED, f"Replaced by {document}.", actor)
        document.pdf_sha256 = storage.store(pdf)
        document.save()
        summary = f"{document.get_kind_display()} {document} issued"
        audit.record("certificate.issued", summary, actor=actor, battery=battery, number=document.number)
    return document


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
