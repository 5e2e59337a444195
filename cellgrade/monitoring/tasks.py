from celery import shared_task

from cellgrade.monitoring import stop_all


@shared_task(every_s=5)
def note_who_may_stop() -> None:
    stop_all.note_who_may_stop()
