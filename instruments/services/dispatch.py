"""Giving queued jobs to channels that can take them."""

from collections.abc import Iterator
from contextlib import suppress

from django.db import IntegrityError, transaction
from django.db.models import Exists, OuterRef, QuerySet
from django.utils import timezone

from estimation.errors import InputError
from grading.models import Assessment, Battery
from instruments.drivers.registry import cycler_driver, installed_drivers, logger_driver, meter_driver
from instruments.models import Channel, Job
from instruments.models.equipment import EQUIPMENT
from instruments.models.jobs import CHANNEL_EQUIPMENT, ON_CHANNEL, OPEN
from instruments.neware.wording import BtsShortfall
from instruments.procedures.plan import Plan
from instruments.scheduled.kinds import NEWARE
from instruments.scheduled.wording import ScheduledNote
from instruments.services.procedures import plan_of
from instruments.services.wording import Untestable

TESTABLE = (Battery.Status.RECEIVED, Battery.Status.TESTING, Battery.Status.GRADED)
# Of a job: its battery is held for something that may be dangerous, such as a breach of its type's limits.
HELD_AS_UNSAFE = Exists(Assessment.objects.filter(pk=OuterRef("battery__assessment"), result__unsafe=True))


def why_untestable(battery: Battery) -> str:
    """Why no current may pass through the battery, or nothing."""
    if battery.status not in TESTABLE:
        return f"{battery} is {battery.status}, so it cannot be tested."
    if battery.type.limits_unconfirmed:
        return Untestable.LIMITS_UNCONFIRMED(battery=battery.serial, type=battery.type.name)
    if Assessment.objects.filter(pk=battery.assessment_id or 0, result__unsafe=True).exists():
        return Untestable.UNSAFE(battery=battery.serial)
    return ""


def why_unusable(channel: Channel) -> str:
    """Why the channel takes no job at all, or nothing."""
    if channel.alarm:
        return f"it is locked: {channel.alarm}"
    if not channel.enabled:
        return "it is disabled"
    for instrument in channel.instruments():
        if instrument.overdue:
            return f"the calibration of {instrument} was due on {instrument.calibration_due}"
        role = getattr(installed_drivers().get(instrument.driver), "role", None)
        if role != instrument.role and not instrument.scheduled:
            return f"the driver {instrument.driver} of {instrument} is not installed"
    return ""


def _beyond_ratings(channel: Channel, plan: Plan) -> Iterator[str]:
    high_v, series = plan.limits.high_v, plan.limits.spec.series
    needs = [
        (high_v, channel.max_voltage_v, "V", "the channel has"),
        (plan.peak_a, channel.max_current_a, "A", "the channel has"),
        (plan.peak_a * high_v, channel.max_power_w, "W", "the channel has"),
    ]
    # These are wired to the battery whether or not the procedure reads them.
    if meter := channel.meter:
        needs.append((high_v, meter_driver(meter.driver).highest_v_of(meter.model), "V", "its meter takes"))
    if channel.logger and len(channel.tap_inputs) >= series:
        needs.append((high_v, logger_driver(channel.logger.driver).highest_v, "V", "its cell taps take"))
    for needed, available, unit, limited in needs:
        if needed > available:
            yield f"the test needs {needed:g} {unit} and {limited} {available:g} {unit}"


def _shortfalls(channel: Channel, plan: Plan) -> Iterator[str]:
    if plan.step_file and channel.cycler.driver != NEWARE:
        yield BtsShortfall.ONLY_NEWARE()
    yield from _beyond_ratings(channel, plan)
    series = plan.limits.spec.series
    if scheduled := channel.cycler.scheduled:
        if plan.needs_taps:
            yield ScheduledNote.UNPROTECTED_STRING(series=series)
        yield from scheduled.shortfalls(channel, plan)
        return
    if plan.needs_meter and channel.meter is None:
        yield "it has no meter"
    if plan.peak_a and channel.temperature_input is None:
        yield "it has no temperature sensor"
    if plan.needs_taps and len(channel.tap_inputs) < series:
        yield f"a string of {series} cells without its own protection needs a tap on each"
    cycler = channel.cycler
    if plan.peak_a and not (cycler_driver(cycler.driver).has_watchdog or cycler.allow_without_watchdog):
        yield f"{cycler} has no confirmed watchdog, and no engineer has allowed it to run without"


def why_unfit(channel: Channel, plan: Plan, battery: Battery | None = None) -> str:
    """Why the channel cannot run the plan, or nothing if it can."""
    if battery and channel.simulates_id not in (None, battery.pk):
        return "it simulates another battery"
    return why_unusable(channel) or next(_shortfalls(channel, plan), "")


def _may_take(channel: Channel, job: Job) -> bool:
    """A virtual channel has a simulated battery behind it, so it takes only that battery, or a job that names it."""
    if job.requested_channel_id:
        return channel.pk == job.requested_channel_id
    return not channel.station.simulated or channel.simulates_id == job.battery_id


def _set_message(job: Job, message: str) -> None:
    if message != job.message:
        Job.objects.filter(pk=job.pk, state=Job.State.QUEUED).update(message=message)


def _offer(job: Job, plan: Plan, free: list[Channel], held_meters: set[int]) -> None:
    candidates = [channel for channel in free if _may_take(channel, job)]
    # Where the battery is still connected, it need not be moved.
    candidates.sort(key=lambda channel: job.battery_id not in (channel.awaiting_unload_id, channel.simulates_id))
    uses_meter, reasons = plan.uses_meter_from(job.resume_step - 1), []
    for channel in candidates:
        meter_id = channel.meter_id if uses_meter else None
        if reason := why_unfit(channel, plan, job.battery) or (meter_id in held_meters and "its meter is in use"):
            reasons.append(f"{channel}: {reason}")
            continue
        message = f"Connect {job.battery} to {channel} and confirm its serial."
        fresh = {"message": message, "confirmed_at": None, "unexpected_voltage_v": None}
        # The constraints on Job settle it when the battery is busy or two dispatchers want one channel or meter.
        with suppress(IntegrityError), transaction.atomic():
            still_queued = Job.objects.filter(pk=job.pk, state=Job.State.QUEUED)
            if still_queued.update(state=Job.State.WAITING, channel=channel, meter=meter_id, **fresh):
                free.remove(channel)
                held_meters.update(filter(None, [meter_id]))
        return
    _set_message(job, f"No free channel fits ({'; '.join(reasons[:3])})." if reasons else "Waiting for a free channel.")


def _take_back_stranded() -> None:
    """Takes back jobs that can no longer be confirmed, which would otherwise occupy their channels for ever."""
    waiting = Job.objects.filter(state=Job.State.WAITING)
    for job in waiting.select_related("battery", *CHANNEL_EQUIPMENT).annotate(unsafe=HELD_AS_UNSAFE):
        assert job.channel is not None
        if job.battery.status not in TESTABLE or job.unsafe:
            message = why_untestable(job.battery)
        elif reason := why_unusable(job.channel):
            message = f"{job.channel} cannot run it: {reason}."
        else:
            continue
        waiting.filter(pk=job.pk).update(state=Job.State.QUEUED, channel=None, meter=None, message=message)


def _due() -> QuerySet[Job]:
    due = Job.objects.filter(~HELD_AS_UNSAFE, state=Job.State.QUEUED, battery__status__in=TESTABLE)
    others = Job.objects.filter(battery=OuterRef("battery")).exclude(pk=OuterRef("pk"))
    # Another test would spoil the rest of a battery on the shelf.
    resting = others.filter(state__in=OPEN, not_before__isnull=False)
    due = due.exclude(Exists(others.filter(state__in=ON_CHANNEL))).exclude(Exists(resting), not_before=None)
    return due.exclude(not_before__gt=timezone.now()).select_related("battery__type").order_by("-priority", "id")


def dispatch() -> None:
    """Highest priority first, then oldest first; each job gets the smallest channel that suffices."""
    _take_back_stranded()
    taken = Job.objects.filter(state__in=ON_CHANNEL)
    channels = Channel.objects.select_related(*EQUIPMENT).order_by("max_power_w", "id")
    free = list(channels.exclude(pk__in=taken.values("channel")).exclude(enabled=False, station__simulated=True))
    held_meters = set(taken.exclude(meter=None).values_list("meter", flat=True))
    plans: dict[tuple[int, str], Plan] = {}
    for job in _due() if free else ():
        key = job.battery.type_id, str(job.definition)
        try:
            plans[key] = plans.get(key) or plan_of(job)
        except InputError as error:
            _set_message(job, str(error))
            continue
        _offer(job, plans[key], free, held_meters)
        if not free:
            return
