"""Batteries, jobs and tampering for the bench's tests."""

from dataclasses import replace

from django.db import connection

from grading import storage
from grading.models import BatteryType
from grading.services.batteries import register_battery
from instruments.services import execution, jobs
from instruments.services.procedures import add_procedure
from instruments.virtual.twins import CYCLER_TWINS

# For tests on the real clock, where setting a cycler up would otherwise take five seconds.
PROMPT = replace(CYCLER_TWINS["ea-psb"].typical_flaws, latency_s=(0.002, 0.01))
CELL = {
    "chemistry": "nmc",
    "rated_capacity_ah": 60,
    "cell_v_min": 3.0,
    "cell_v_max": 4.2,
    "max_charge_a": 90,
    "max_discharge_a": 120,
    "max_temperature_c": 55,
}


def new_battery(serial="S1", **details):
    kind = BatteryType.objects.create(name=f"type of {serial}", **CELL | details)
    return register_battery(serial=serial, type=kind, actor=None)


def procedure(*steps, name="own"):
    return add_procedure(name=name, definition={"title": name, "steps": list(steps)}, actor=None).name


def pulse(c_rate, duration_s):
    return {"kind": "pulse", "c_rate": c_rate, "duration_s": duration_s}


def queue(battery, procedure="capacity", **options):
    return jobs.queue_job(battery=battery, procedure=procedure, actor=None, **options)


def fresh(record):
    return type(record).objects.get(pk=record.pk)


def confirm(job):
    jobs.confirm_connection(job=job, serial=job.battery.serial, actor=None)
    return job


def run(job):
    execution.run_job(confirm(job).pk)
    return fresh(job)


def drain(battery):
    return run(queue(battery, procedure({"kind": "discharge", "c_rate": 1})))


def resume(job):
    jobs.resume_job(job=job, actor=None)
    return job


def samples(measurement):
    return storage.load_series(measurement.samples_sha256)


def tamper(twin, when, mishap, times=1):
    """The next `times` replies for which `when(line)` holds become `mishap(reply)`."""
    answer, left = twin.answer, [times]

    def tampered(line):
        reply = answer(line)
        if reply is None or left[0] <= 0 or not when(line):
            return reply
        left[0] -= 1
        return mishap(reply)

    twin.answer = tampered


def drop_connection(_):
    raise ConnectionError


def once(twin, condition, happen):
    """Call `happen()` the first time that `condition()` holds when the twin is spoken to."""

    def mishap(reply):
        happen()
        connection.close()  # This is the twin's thread. PostgreSQL drops no database that is still connected to.
        return reply

    tamper(twin, lambda _: condition(), mishap)


def discharging(twin, below_percent=100):
    return twin.terminals()[1] < -1 and twin.battery.cells[0].soc_percent < below_percent
