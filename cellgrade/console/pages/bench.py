"""The bench board: every channel as it is now."""

from typing import Any

from django.contrib import messages
from django.db.models import Count, F, Max, Q
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone
from django.views.decorators.http import require_POST

from grading.admin.base import action_view, actor_of, go_back, needs_role, read_only_view
from grading.rendering import render_page, render_part
from grading.roles import Role
from instruments.models import Alarm, Alerting, Channel, Interlock, Job
from instruments.models.jobs import ON_CHANNEL
from instruments.scheduled.steps import protections_to_set, steps_to_set
from instruments.services import alarms, channels, jobs, stop_signal
from instruments.services.checks import why_unproven
from instruments.services.dispatch import why_unusable
from instruments.services.inbox import waiting_files
from instruments.services.procedures import steps_of

STALE_AFTER_S = 10
QUEUE_SHOWN = 30
ALARMS_SHOWN = 8


def _by_hand(job: Job) -> dict[str, Any]:
    plan = steps_of(job)
    ran_s = (timezone.now() - job.started_at).total_seconds() if job.started_at else 0
    return {"by_hand": True, "steps": steps_to_set(plan), "protections": protections_to_set(plan), "ran_s": ran_s}


def _card(channel: Channel, job: Job | None) -> dict[str, Any]:
    card: dict[str, Any] = {"channel": channel, "job": job, "state": "unload" if channel.awaiting_unload else "free"}
    if job:
        card["state"] = job.state
        # It was confirmed for this channel, and its station took that back.
        card["held"] = job.state == Job.State.WAITING and job.confirmed_at is not None
    else:
        card["unusable"], card["unproven"] = why_unusable(channel), why_unproven(channel)
        if card["state"] == "free" and card["unproven"]:
            card["state"] = "unproven"
    if job and channel.cycler.uncontrolled:
        card |= _by_hand(job)
    elif job and job.state == Job.State.RUNNING:
        card["age_s"] = job.heartbeat_at and (timezone.now() - job.heartbeat_at).total_seconds()
        card["stale"] = job.heartbeat_at is None or card["age_s"] > STALE_AFTER_S
        card["left_s"] = job.expected_duration_s * (1 - job.progress_percent / 100)
    if channel.alarm:
        card["state"] = "alarm"
    return card


def _cut_short() -> dict[int | None, Job]:
    """By channel, the job whose battery is still there although it did not finish."""
    newest = Job.objects.filter(channel__awaiting_unload=F("battery")).values("channel").annotate(newest=Max("pk"))
    ended = Job.objects.filter(pk__in=newest.values("newest"), state__in=(Job.State.FAILED, Job.State.ABORTED))
    return {job.channel_id: job for job in ended.only("channel", "state", "message")}


def _safety() -> dict[str, Any]:
    """A channel's card shows its own lock, so an acknowledged lock is not listed."""
    listed = Alarm.objects.filter(Q(acknowledged_at=None) | Q(ended_at=None, locks=False))
    listed = listed.select_related("station", "channel__station").order_by(
        F("acknowledged_at").asc(nulls_first=True), "-id"
    )
    interlocks = list(Interlock.objects.filter(enabled=True).select_related("station"))
    lately = timezone.now() - channels.SILENT_AFTER
    for interlock in interlocks:
        if not interlock.station.seen_at or interlock.station.seen_at < lately:
            interlock.state = Interlock.State.UNREAD
    unconfirmed = alarms.standing().filter(code__in=alarms.OUTPUT_UNCONFIRMED)
    return {
        "alarms": listed[:ALARMS_SHOWN],
        "unacknowledged": alarms.unacknowledged().aggregate(count=Count("pk"), newest=Max("pk")),
        "unconfirmed": set(unconfirmed.values_list("channel", flat=True)),
        "interlocks": interlocks,
        "alerting": Alerting.current(),
    }


def _board() -> dict[str, Any]:
    open_jobs = Job.objects.select_related("battery").defer("definition")
    loaded = Job.objects.filter(state__in=ON_CHANNEL).select_related("battery__type")
    on_channel = {job.channel_id: job for job in loaded}
    shown = Channel.objects.filter(Q(enabled=True) | ~Q(alarm="") | Q(pk__in=on_channel))
    shown = shown.select_related("station", "awaiting_unload__assessment", "cycler", "meter", "logger")
    queued = open_jobs.filter(state=Job.State.QUEUED).order_by("-priority", "id")
    shown = shown.defer("awaiting_unload__assessment__inputs", "awaiting_unload__assessment__result")
    held = waiting_files().filter(candidates__jobs__state=Job.State.RUNNING).values_list("candidates", flat=True)
    cut_short = _cut_short()
    return {
        "cards": [_card(one, on_channel.get(one.pk)) | {"cut_short": cut_short.get(one.pk)} for one in shown],
        "with_file_held": set(held),
        "queue": queued[:QUEUE_SHOWN],
        "queued": queued.count(),
        **_safety(),
    }


@read_only_view
def page(request: HttpRequest) -> HttpResponse:
    return render_page(request, "bench", "Bench", **_board())


@read_only_view
def live(request: HttpRequest) -> HttpResponse:
    return render_part(request, "parts/board", **_board())


@require_POST
@needs_role(Role.OPERATOR)
def stop_everything(request: HttpRequest) -> HttpResponse:
    count, left = stop_signal.stop_everything(actor=actor_of(request)), stop_signal.beyond_reach()
    messages.add_message(request, messages.ERROR if left else messages.WARNING, stop_signal.stop_report(count, left))
    return go_back(request)


@require_POST
@needs_role(Role.OPERATOR)
def acknowledge(request: HttpRequest, newest: int) -> HttpResponse:
    """Acknowledges the alarms up to `newest`, so none that was raised after the board was drawn."""
    for alarm in alarms.unacknowledged().filter(pk__lte=newest).select_related("station", "channel__station"):
        alarms.acknowledge_alarm(alarm=alarm, actor=actor_of(request))
    return go_back(request)


@action_view(Role.OPERATOR)
def job_action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    job, actor = get_object_or_404(Job, pk=pk), actor_of(request)
    if name == "confirm":
        serial, accepted = request.POST.get("serial", ""), "accept_voltage" in request.POST
        jobs.confirm_connection(job=job, serial=serial, accept_voltage=accepted, actor=actor)
        then = job.message if job.started_at else "Its test is starting."
        messages.success(request, f"{job.battery} is confirmed on {job.channel}. {then}")
    elif name == "abort":
        jobs.abort_job(job=job, actor=actor)
        job.refresh_from_db()
        said = "The test of {} is cancelled." if job.finished_at else "Abort requested for {}."
        if jobs.run_by_hand().filter(pk=pk).exists():
            messages.error(request, job.message)
        else:
            messages.warning(request, said.format(job.battery))
    elif name == "confirm-stopped":
        jobs.confirm_stopped(job=job, actor=actor)
    elif name == "resume":
        jobs.resume_job(job=job, actor=actor)
        messages.success(request, f"The test of {job.battery} is queued again.")
    else:
        raise Http404
    return go_back(request)


CHANNEL_ACTIONS = {"unlock": channels.unlock_channel, "unload": channels.mark_unloaded}


@action_view(Role.OPERATOR)
def channel_action(request: HttpRequest, pk: int, name: str) -> HttpResponse:
    if name not in CHANNEL_ACTIONS:
        raise Http404
    CHANNEL_ACTIONS[name](channel=get_object_or_404(Channel, pk=pk), actor=actor_of(request))
    return go_back(request)
