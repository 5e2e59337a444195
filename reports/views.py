"""The public verification page, and downloads for signed-in users."""

from django.contrib.auth.decorators import login_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils.http import content_disposition_header
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from grading.roles import Role, has_role
from reports.models import Certificate
from reports.services import pdf_of


def file_response(content: bytes, name: str, content_type: str = "application/pdf") -> HttpResponse:
    disposition = content_disposition_header(content_type != "application/pdf", name)
    return HttpResponse(content, content_type=content_type, headers={"Content-Disposition": disposition})


@require_safe
@login_required
def download(request: HttpRequest, pk: int) -> HttpResponse:
    if not has_role(request.user, Role.VIEWER):
        raise PermissionDenied
    certificate = get_object_or_404(Certificate, pk=pk)
    return file_response(pdf_of(certificate), f"{certificate.number}.pdf")


@require_safe
@never_cache
def verify(request: HttpRequest, token: str) -> HttpResponse:
    certificate = get_object_or_404(Certificate.objects.select_related("assessment"), token=token)
    context = {"certificate": certificate, "result": certificate.assessment.result}
    response = render(request, "reports/verify.html", context)
    response["X-Robots-Tag"] = "noindex"
    return response
