"""Files from watched folders: those that wait for a person, and what became of the others."""

from importlib.resources import files

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from grading import storage
from grading.admin.base import CappedPaginator, action_view, actor_of, go_back, read_only_view, shows_errors
from grading.downloads import file_response
from grading.models import Measurement
from grading.rendering import render_page
from grading.roles import Role
from instruments.models import InboxFile
from instruments.services import inbox

WAITING_A_PAGE, OTHERS_SHOWN = 25, 30
_ANY_FILE = "application/octet-stream"


@read_only_view
def page(request: HttpRequest) -> HttpResponse:
    waiting = CappedPaginator(inbox.waiting_files().prefetch_related("candidates"), WAITING_A_PAGE)
    others = InboxFile.objects.exclude(state=InboxFile.State.WAITING).select_related("measurement__battery")
    return render_page(
        request,
        "inbox",
        "Inbox",
        waiting=waiting.get_page(request.GET.get("page")),
        others=others[:OTHERS_SHOWN],
        purposes=Measurement.Purpose.choices,
        site_address=request.build_absolute_uri("/").rstrip("/"),
    )


@read_only_view
def watcher(request: HttpRequest) -> HttpResponse:
    return file_response((files("cellgrade") / "watcher.py").read_bytes(), "watcher.py", _ANY_FILE)


@read_only_view
@shows_errors
def download(request: HttpRequest, pk: int) -> HttpResponse:
    entry = get_object_or_404(InboxFile, pk=pk)
    return file_response(storage.load(entry.sha256), entry.name, _ANY_FILE)


@action_view(Role.OPERATOR)
def action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    entry, actor = get_object_or_404(InboxFile, pk=pk), actor_of(request)
    if name == "assign":
        typed = {key: request.POST[key].replace("\0", "") for key in ("purpose", "column_map") if key in request.POST}
        inbox.assign_file(entry=entry, serial=request.POST.get("serial", "").replace("\0", ""), **typed, actor=actor)
    elif name == "look-again":
        inbox.look_again(entry=entry, actor=actor)
    elif name == "dismiss":
        inbox.dismiss_file(entry=entry, actor=actor)
    else:
        raise Http404
    level = messages.WARNING if entry.state == InboxFile.State.WAITING else messages.SUCCESS
    messages.add_message(request, level, f"{entry}: {entry.reason}")
    return go_back(request)
