from celery import shared_task

from instruments.services import execution
from instruments.services.channels import raise_silence_alarms
from instruments.services.dispatch import dispatch
from instruments.services.jobs import RUN_TASK, wake_station


@shared_task(name=RUN_TASK)
def run_job(job_id: int) -> None:
    execution.run_job(job_id)


@shared_task(every_s=10)
def sweep_jobs() -> None:
    raise_silence_alarms()
    dispatch()
    for job in execution.unattended():
        wake_station(job)
