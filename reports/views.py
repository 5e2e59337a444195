"""Downloads for signed-in users."""

import json

from django.http import FileResponse, Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from grading.admin.base import read_only_view, shows_errors
from grading.downloads import file_response, streamed_response
from grading.models import Battery, Lot, Operation
from reports.labels import labels_pdf
from reports.lot_files import make_lot_file, open_prepared
from reports.lots import LOT_FILES
from reports.models import Certificate
from reports.passport import passport_of
from reports.services import pdf_of


def require_lot_file(name: str) -> None:
    if name not in LOT_FILES:
        raise Http404(f"A lot has these files: {', '.join(LOT_FILES)}.")


def lot_file_response(lot: Lot, name: str) -> FileResponse:
    require_lot_file(name)
    return streamed_response(make_lot_file(lot, name), f"{lot.code} {name}", LOT_FILES[name].content_type)


def prepared_file_response(operation: Operation) -> FileResponse:
    file, name = open_prepared(operation), operation.arguments["name"]
    return streamed_response(file, operation.result["name"], LOT_FILES[name].content_type)


def label_response(battery: Battery) -> HttpResponse:
    return file_response(labels_pdf([battery]), f"{battery} label.pdf")


@read_only_view
@shows_errors
def download(request: HttpRequest, pk: int) -> HttpResponse:
    certificate = get_object_or_404(Certificate, pk=pk)
    return file_response(pdf_of(certificate), f"{certificate.number}.pdf")


@read_only_view
@shows_errors
def lot_file(request: HttpRequest, pk: int, name: str) -> FileResponse:
    return lot_file_response(get_object_or_404(Lot, pk=pk), name)


@read_only_view
def label(request: HttpRequest, pk: int) -> HttpResponse:
    return label_response(get_object_or_404(Battery, pk=pk))


@read_only_view
def passport(request: HttpRequest, pk: int) -> HttpResponse:
    battery = get_object_or_404(Battery, pk=pk)
    content = json.dumps(passport_of(battery), indent=2, ensure_ascii=False).encode()
    return file_response(content, f"{battery} passport.json", "application/json")
