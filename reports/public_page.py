"""The page behind a document's QR code, where a buyer can also check the PDF in hand."""

from dataclasses import dataclass

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_http_methods

from grading import storage
from grading.models import Assessment
from grading.models.reviews import Review
from grading.rendering import render_standalone
from grading.services.site import issuer
from reports.models import BuyerCopy, Certificate
from reports.services import confirm_status
from reports.stated_capacity import StatedCapacity
from reports.tokens import tokens_meant_by
from reports.wording import evidence_date_rows

MOST_PDF_BYTES = 20 * 2**20


@dataclass(frozen=True)
class _Check:
    matches: bool
    verdict: str
    advice: str = ""
    status: int = 200


def _compare(content: bytes, certificate: Certificate) -> _Check:
    """By hash alone, so that an anonymous user's file is never parsed."""
    sha256, of_battery = storage.sha256_of(content), Certificate.objects.filter(battery=certificate.battery_id)
    copy = BuyerCopy.objects.filter(certificate__in=of_battery, pdf_sha256=sha256).first()
    issued = copy.certificate if copy else of_battery.filter(pdf_sha256=sha256).first()
    if issued == certificate:
        verdict = f"Your PDF is {'the buyer’s copy of ' if copy else ''}{certificate}, exactly as it was issued."
        stands = certificate.status == Certificate.Status.VALID
        return _Check(stands, verdict, "" if stands else f"But that document is now {certificate.status}.")
    if issued:
        confirm_status(issued)
        advice = f"It is {issued}, another document of this battery, unchanged. That one is {issued.status}."
        return _Check(False, f"Your PDF is not {certificate}.", advice)
    if b"%PDF-" not in content[:1024]:
        return _Check(False, "That file is not a PDF.", "A photograph cannot be checked: compare the facts below.")
    advice = (
        "It has been changed, or it is another document. Scanning it or saving it from a PDF program changes it too. "
        "Rely only on the facts below, and ask the issuer for the original."
    )
    return _Check(False, f"Your PDF is not the file that was issued as {certificate}.", advice)


def _check(request: HttpRequest, certificate: Certificate) -> _Check:
    length = request.META.get("CONTENT_LENGTH") or ""
    if length.isdecimal() and float(length) > MOST_PDF_BYTES:
        return _Check(False, f"That file is larger than {MOST_PDF_BYTES >> 20} MB, so it was not checked.", status=413)
    if not (file := request.FILES.get("pdf")):
        return _Check(False, "No file was chosen.", status=400)
    return _compare(file.read(), certificate)


def _tested(assessment: Assessment) -> str | None:
    of_files = dict(evidence_date_rows(assessment.inputs.get("measurements", [])))
    return assessment.result.get("tested_on") or of_files.get("Tested")


def _capacity(stated: StatedCapacity | None) -> str:
    if stated is None:
        return ""
    text = stated.text(stated.capacity_ah, "Ah")
    text += f", {stated.text(stated.energy_wh, 'Wh')}" if stated.energy_wh else ""
    return f"{'at least ' * stated.at_least}{text}{' (estimated)' * stated.estimated}"


# A POST stores nothing, and a CSRF check would read the upload before its size and rate are judged.
@csrf_exempt
@require_http_methods(["GET", "HEAD", "POST"])
@never_cache
def verify(request: HttpRequest, token: str) -> HttpResponse:
    documents = Certificate.objects.select_related("assessment")
    certificate = get_object_or_404(documents, token__in=tokens_meant_by(token))
    confirm_status(certificate)
    result, check = certificate.assessment.result, _check(request, certificate) if request.method == "POST" else None
    context = {
        "certificate": certificate,
        "result": result,
        "under_review": Review.objects.filter(battery=certificate.battery_id).exclude(inherited=[]).exists(),
        "capacity": _capacity(StatedCapacity.of(result)),
        "tested": _tested(certificate.assessment),
        "issuer": issuer(),
        "check": check,
        "most_bytes": MOST_PDF_BYTES,
    }
    response = render_standalone("verify", check.status if check else 200, **context)
    response["X-Robots-Tag"] = "noindex"
    return response
