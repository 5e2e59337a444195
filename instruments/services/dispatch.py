"""Giving queued jobs to channels that can take them."""

from contextlib import suppress

from django.db import IntegrityError, transaction

from estimation.errors import InputError
from grading.models import Battery
from instruments.models import Channel, Job
from instruments.models.jobs import ON_CHANNEL
from instruments.procedures.plan import Plan
from instruments.services.procedures import plan_of

TESTABLE = (Battery.Status.RECEIVED, Battery.Status.TESTING, Battery.Status.GRADED)


def why_unfit(channel: Channel, plan: Plan) -> str:
    """Why the channel cannot run the plan, or nothing if it can."""
    if channel.alarm:
        return f"it is locked: {channel.alarm}"
    if not channel.enabled:
        return "it is disabled"
    for instrument in channel.instruments():
        if instrument.overdue:
            return f"the calibration of {instrument} was due on {instrument.calibration_due}"
    for needed, available, unit in (
        (plan.limits.high_v, channel.max_voltage_v, "V"),
        (plan.peak_a, channel.max_current_a, "A"),
        (plan.peak_a * plan.limits.high_v, channel.max_power_w, "W"),
    ):
        if needed > available:
            return f"the test needs {needed:g} {unit} and the channel has {available:g} {unit}"
    if plan.needs_meter and channel.meter is None:
        return "it has no meter"
    if plan.peak_a and channel.temperature_input is None:
        return "it has no temperature sensor"
    if plan.needs_taps and len(channel.tap_inputs) < plan.limits.spec.series:
        return f"a string of {plan.limits.spec.series} cells without its own protection needs a tap on each"
    return ""


def _offer(job: Job, free: list[Channel]) -> None:
    still_queued = Job.objects.filter(pk=job.pk, state=Job.State.QUEUED)
    try:
        plan = plan_of(job)
    except InputError as error:
        still_queued.update(message=str(error))
        return
    # A virtual channel has a simulated cell behind it, so it takes only jobs that ask for it.
    candidates = [
        channel
        for channel in free
        if channel.pk == job.requested_channel_id or not (job.requested_channel_id or channel.station.simulated)
    ]
    channel = next((channel for channel in candidates if not why_unfit(channel, plan)), None)
    if channel is None:
        reasons = "; ".join(f"{channel}: {why_unfit(channel, plan)}" for channel in candidates[:3])
        message = f"No free channel fits ({reasons})." if reasons else "Waiting for a free channel."
        if message != job.message:
            still_queued.update(message=message)
        return
    # The constraints on Job settle it when the battery is busy or two dispatchers want one channel.
    with suppress(IntegrityError), transaction.atomic():
        message = f"Connect {job.battery} to {channel} and confirm its serial."
        if still_queued.update(state=Job.State.WAITING, channel=channel, message=message):
            free.remove(channel)


def dispatch() -> None:
    """Highest priority first, then oldest first; each job gets the smallest channel that suffices."""
    taken = Job.objects.filter(state__in=ON_CHANNEL)
    channels = Channel.objects.select_related("station", "cycler", "meter", "logger").order_by("max_power_w", "id")
    free = list(channels.exclude(pk__in=taken.values("channel")))
    due = Job.objects.filter(state=Job.State.QUEUED, battery__status__in=TESTABLE)
    due = due.exclude(battery__in=taken.values("battery"))
    for job in due.select_related("battery__type").order_by("-priority", "id"):
        if not free:
            return
        _offer(job, free)
