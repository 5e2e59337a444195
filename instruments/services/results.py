"""Turning what a run logged into the battery's evidence."""

from pathlib import Path
from typing import Any

import numpy as np

from estimation.cc_discharges import find_discharges
from grading.models import Measurement, Reading, SafetyCheck
from grading.models.evidence import Source
from grading.services.assessments import assess
from grading.services.evidence import record_check, record_reading
from grading.services.measurements import store_measurement
from instruments.models import Job
from instruments.runner.journal import read_journal
from instruments.runner.steps import Run

_READING_KINDS = {"acir": Reading.Kind.ACIR, "two_tier": Reading.Kind.DCR_TWO_TIER}


def record_results(job: Job, run: Run, journal_path: Path) -> None:
    """Only a finished test is assessed. An unfinished one is kept for the record and never lowers a grade."""
    assert job.channel is not None
    battery, done = job.battery, job.state == Job.State.DONE
    origin: dict[str, Any] = {"battery": battery, "simulated": job.channel.station.simulated, "actor": None}
    measured = origin | {"source": Source.BENCH, "instruments": [used.record() for used in job.channel.instruments()]}
    if series := read_journal(journal_path):
        assert series.step is not None
        assessed = np.array([done and action.assessed for action in run.plan.actions])[series.step]
        for rows, counts in ((~assessed, False), (assessed, True)):
            if not rows.any():
                continue
            part, purpose = series.take(rows), Measurement.Purpose.RECORD
            if counts:
                full = any(not found.set_aside_because for found in find_discharges(part, run.plan.limits.spec))
                purpose = Measurement.Purpose.CAPACITY if full else Measurement.Purpose.CHARACTERISATION
            name = f"Job {job.pk}: {job.procedure}{'' if counts else ' (not assessed)'}"
            procedure = f"{job.procedure} v{job.procedure_version}"
            store_measurement(series=part, name=name, format="bench", purpose=purpose, procedure=procedure, **measured)
    for finding in run.findings if done else ():
        if finding.kind not in _READING_KINDS:
            record_check(kind=SafetyCheck.Kind.INCOMING_VOLTAGE, value=finding.value, reassess=False, **origin)
            continue
        conditions: dict[str, Any] = {"soc_percent": finding.soc_percent, "temperature_c": finding.temperature_c}
        kind = _READING_KINDS[finding.kind]
        record_reading(kind=kind, value=finding.value, run=f"job {job.pk}", reassess=False, **conditions, **measured)
    if done or job.state == Job.State.SAFETY_STOP:
        assess(battery=battery, actor=None)


def record_safety_stop(job: Job) -> None:
    """Quarantine the battery. Nothing here reads samples, so a full disk or a failed analysis cannot undo it."""
    assert job.channel is not None
    origin: dict[str, Any] = {"battery": job.battery, "simulated": job.channel.station.simulated, "actor": None}
    record_check(kind=SafetyCheck.Kind.BENCH_STOP, passed=False, note=job.message, reassess=False, **origin)
