"""The bench board: every channel as it is now."""

from typing import Any

from django.contrib import messages
from django.db.models import Q
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone
from django.views.decorators.http import require_POST, require_safe

from cellgrade.console.rendering import render_page, render_part
from grading.admin.base import actor_of, go_back, needs_role, shows_errors
from grading.roles import Role
from instruments.models import Channel, Job
from instruments.models.jobs import ON_CHANNEL
from instruments.services import channels, jobs
from instruments.services.dispatch import why_unusable

STALE_AFTER_S = 10
QUEUE_SHOWN = 30


def _card(channel: Channel, job: Job | None) -> dict[str, Any]:
    card: dict[str, Any] = {"channel": channel, "job": job, "state": "unload" if channel.awaiting_unload else "free"}
    if job:
        card["state"] = job.state
    else:
        card["unusable"] = why_unusable(channel)
    if job and job.state == Job.State.RUNNING:
        card["age_s"] = job.heartbeat_at and (timezone.now() - job.heartbeat_at).total_seconds()
        card["stale"] = job.heartbeat_at is None or card["age_s"] > STALE_AFTER_S
        card["left_s"] = job.expected_duration_s * (1 - job.progress_percent / 100)
    if channel.alarm:
        card["state"] = "alarm"
    return card


def _board() -> dict[str, Any]:
    open_jobs = Job.objects.select_related("battery").defer("definition")
    on_channel = {job.channel_id: job for job in open_jobs.filter(state__in=ON_CHANNEL)}
    shown = Channel.objects.filter(Q(enabled=True) | ~Q(alarm="") | Q(pk__in=on_channel))
    shown = shown.select_related("station", "awaiting_unload__assessment", "cycler", "meter", "logger")
    queued = open_jobs.filter(state=Job.State.QUEUED).order_by("-priority", "id")
    shown = shown.defer("awaiting_unload__assessment__inputs", "awaiting_unload__assessment__result")
    return {
        "cards": [_card(channel, on_channel.get(channel.pk)) for channel in shown],
        "queue": queued[:QUEUE_SHOWN],
        "queued": queued.count(),
    }


@require_safe
@needs_role(Role.VIEWER)
def page(request: HttpRequest) -> HttpResponse:
    return render_page(request, "bench", "Bench", **_board())


@require_safe
@needs_role(Role.VIEWER)
def live(request: HttpRequest) -> HttpResponse:
    return render_part(request, "parts/board", **_board())


@require_POST
@needs_role(Role.OPERATOR)
def stop_everything(request: HttpRequest) -> HttpResponse:
    count = jobs.stop_all(actor=actor_of(request))
    messages.warning(
        request, f"Stop requested for {count} running tests. Watch until each channel shows that it ended."
    )
    return go_back(request)


@require_POST
@needs_role(Role.OPERATOR)
@shows_errors
def job_action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    job, actor = get_object_or_404(Job, pk=pk), actor_of(request)
    if name == "confirm":
        jobs.confirm_connection(job=job, serial=request.POST.get("serial", ""), actor=actor)
        messages.success(request, f"{job.battery} is confirmed on {job.channel}. Its test is starting.")
    elif name == "abort":
        jobs.abort_job(job=job, actor=actor)
        job.refresh_from_db()
        said = "The test of {} is cancelled." if job.finished_at else "Abort requested for {}."
        messages.warning(request, said.format(job.battery))
    elif name == "resume":
        jobs.resume_job(job=job, actor=actor)
        messages.success(request, f"The test of {job.battery} is queued again.")
    else:
        raise Http404
    return go_back(request)


CHANNEL_ACTIONS = {"unlock": channels.unlock_channel, "unload": channels.mark_unloaded}


@require_POST
@needs_role(Role.OPERATOR)
@shows_errors
def channel_action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    if name not in CHANNEL_ACTIONS:
        raise Http404
    CHANNEL_ACTIONS[name](channel=get_object_or_404(Channel, pk=pk), actor=actor_of(request))
    return go_back(request)
