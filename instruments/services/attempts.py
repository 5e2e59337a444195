"""One attempt at a job: its journal, how it ended, and what of it stands for the next."""

from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np
from django.conf import settings
from django.db.models import Max
from django.utils import timezone

from estimation.messages import Message
from grading.transactions import slow
from instruments.models import Job
from instruments.procedures.plan import Plan
from instruments.runner.checkpoint import (
    ChargeCount,
    Checkpoint,
    Finding,
    Part,
    fresh_start,
    is_closing_charge,
    resume_point,
)
from instruments.runner.journal import read_journal, read_notes

SHELVED, HELD = "shelved", "held"
# After this the battery may have changed, so steps from before cannot be assessed with later ones.
RESUMABLE_FOR = timedelta(days=14)
# For use in a write transaction, on a journal that is held and is not written to any more.
notes_in, samples_in = slow(read_notes), slow(read_journal)


@dataclass(frozen=True)
class Outcome:
    # A job's state, SHELVED, or HELD if it must be confirmed again.
    state: str
    message: str
    shelf_s: float = 0.0
    # By the station's shutdown or death.
    interrupted: bool = False
    unexpected_voltage_v: float | None = None
    # Of the reason that the message begins with.
    code: str = ""
    # The cycler still passed this current when it was set to none.
    stuck_a: float = 0.0

    @classmethod
    def of(cls, state: str, reason: Message, *remarks: str, **details: Any) -> Self:
        return cls(state, " ".join(filter(None, [reason, *remarks])), code=reason.code, **details)


def journal_folder() -> Path:
    folder = settings.CELLGRADE_HOME / "journals"
    folder.mkdir(exist_ok=True)
    return folder


def journal_path(job: Job) -> Path:
    return journal_folder() / f"job-{job.pk}-{job.attempt}.csv"


def is_journal_of(job: Job, path: Path) -> bool:
    """Its name alone does not say so: a database restored from a backup gives out job numbers again."""
    queued_at, noted = job.created_at.timestamp(), read_notes(path).get("queued_at")
    return noted == [queued_at] if noted else path.stat().st_mtime > queued_at


def starting_point(job: Job, plan: Plan) -> Checkpoint:
    """The job's checkpoint, or an earlier point if the battery has been used or left for too long since."""
    checkpoint = Checkpoint.load(job.checkpoint)
    if not checkpoint.step:
        return checkpoint
    due_s = max(checkpoint.left_at_s, job.not_before.timestamp() if job.not_before else 0)
    if timezone.now().timestamp() - due_s > RESUMABLE_FOR.total_seconds():
        return Checkpoint()
    started_since = job.battery.events.filter(kind="job.confirmed", id__gt=checkpoint.left_at_event)
    if any(job_id != job.pk for job_id in started_since.values_list("data__job", flat=True)):
        return replace(checkpoint.back_to(fresh_start(plan, checkpoint.step)), moved_ah=0.0)
    return checkpoint


def part_of(job: Job, attempt: int, notes: dict[str, list[Any]], before_step: int) -> Part:
    """A journal that does not name its instruments is taken to be from the job's channel."""
    origin = notes.get("origin", [{}])[-1]
    if not origin and (channel := job.channel or job.requested_channel):
        instruments = [used.record() for used in channel.instruments()]
        origin = {"instruments": instruments, "simulated": channel.station.simulated}
    findings = tuple(Finding(**noted | {"cells_v": tuple(noted["cells_v"])}) for noted in notes.get("finding", ()))
    return Part(attempt, before_step, findings, **origin)


def _moved_ah(path: Path, step: int) -> float:
    series = samples_in(path)
    rows = np.flatnonzero(series.step == step) if series else ()
    return float(series.take(np.asarray(rows)).charge_ah()[-1]) if series and len(rows) else 0.0


def next_checkpoint(job: Job, plan: Plan, path: Path, state: str) -> Checkpoint:
    """Where the job goes on after the attempt in this journal."""
    notes = notes_in(path)
    start = Checkpoint.load(notes.get("start", [job.checkpoint])[-1])
    counts = {noted["step"]: ChargeCount(**noted["count"]) for noted in notes.get("step", ())}
    if not counts or state == Job.State.DONE:
        return start
    reached = max(counts)
    step = reached + 1 if state == SHELVED else resume_point(plan, reached)
    moved_ah = 0.0
    if step == reached and is_closing_charge(plan, step):
        moved_ah = _moved_ah(path, step) + (start.moved_ah if start.step == step else 0)
    parts = (*start.parts, part_of(job, job.attempt, notes, step))
    count, newest = counts.get(min(step, reached), start.count), job.battery.events.aggregate(id=Max("id", default=0))
    return Checkpoint(step, count, moved_ah, parts, path.stat().st_mtime, newest["id"]).back_to(step)
