"""The page that waits for a large lot's file."""

from django.http import FileResponse, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from grading.admin.base import action_view, actor_of, read_only_view, shows_errors
from grading.models import Lot, Operation
from grading.rendering import render_page, render_part
from grading.roles import Role
from reports.lot_files import PREPARING, start_preparing
from reports.views import prepared_file_response, require_lot_file


def _operation(pk: int) -> Operation:
    return get_object_or_404(Operation, pk=pk, kind=PREPARING)


@action_view(Role.VIEWER)
def prepare(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    require_lot_file(name)
    operation = start_preparing(lot=get_object_or_404(Lot, pk=pk), name=name, actor=actor_of(request))
    return redirect("console:lot-file", operation.pk)


@read_only_view
def page(request: HttpRequest, pk: int) -> HttpResponse:
    operation = _operation(pk)
    lot = Lot.objects.get(pk=operation.arguments["lot_id"])
    return render_page(request, "lot_file", f"Lot {lot}: {operation.arguments['name']}", lot=lot, operation=operation)


@read_only_view
def live(request: HttpRequest, pk: int) -> HttpResponse:
    return render_part(request, "parts/lot_file", operation=_operation(pk))


@read_only_view
@shows_errors
def download(request: HttpRequest, pk: int) -> FileResponse:
    return prepared_file_response(_operation(pk))
