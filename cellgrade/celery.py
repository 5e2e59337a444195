"""The Celery app. A task declared with `every_s=N` is also sent every N seconds by each general worker."""

import os
import threading
import time
from typing import Any

from celery import Celery
from celery.signals import worker_ready

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "cellgrade.settings")
# Django's checks would load every view into workers and stations.
os.environ.setdefault("CELERY_SKIP_CHECKS", "1")

app = Celery("cellgrade")
app.config_from_object("django.conf:settings", namespace="CELERY")
# Every module that declares a task or the handler of a background operation.
app.conf.imports = (
    "cellgrade.access.tasks",
    "cellgrade.figures.ledger",
    "cellgrade.integration.tasks",
    "cellgrade.monitoring.tasks",
    "cellgrade.routing",
    "cellgrade.shipping.dispatching",
    "cellgrade.shipping.notices",
    "cellgrade.shipping.returns",
    "cellgrade.shipping.papers.archive",
    "grading.api.idempotency",
    "grading.services.assessments",
    "grading.services.batches",
    "grading.services.battery_types",
    "grading.services.cell_models",
    "grading.services.group_work",
    "grading.services.matching",
    "grading.services.operations",
    "grading.services.reviews",
    "grading.services.screening",
    "instruments.tasks",
    "reports.lot_files",
    "reports.lots",
)
app.set_default()


def run_worker(**options: Any) -> None:
    """Until it is stopped. Celery's own command line would load 13 MB more, for a shell that nobody opens."""
    alone = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
    app.Worker(quiet=True, loglevel="WARNING", **alone, **options).start()


def _send_periodic_tasks() -> None:
    from grading.services.task_queue import send

    due = {task: 0.0 for task in app.tasks.values() if getattr(task, "every_s", None)}
    while True:
        for task in due:
            if time.monotonic() >= due[task]:
                due[task] = time.monotonic() + task.every_s
                send(task, expires=task.every_s)
        time.sleep(0.25)


@worker_ready.connect
def _start_periodic_tasks(sender: Any, **_: Any) -> None:
    if app.conf.task_default_queue in {queue.name for queue in sender.task_consumer.queues}:
        threading.Thread(target=_send_periodic_tasks, name="periodic-tasks", daemon=True).start()
