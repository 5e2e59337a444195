from datetime import timedelta

from django.utils import timezone

from estimation.errors import InputError
from grading.models import Operation
from grading.services import operations


@operations.handles("halve")
def halve(operation, number):
    if number % 2:
        raise InputError("It is odd.")
    return {"half": number // 2}


def test_a_sweep_runs_lost_and_abandoned_work_but_not_live_work(db):
    def stored(number, **fields):
        return Operation.objects.create(kind="halve", arguments={"number": number}, **fields)

    stored(3)
    stored(4, state="running", heartbeat_at=timezone.now() - timedelta(minutes=5))
    stored(6, state="running", heartbeat_at=timezone.now())
    operations.sweep_operations()
    assert list(Operation.objects.order_by("id").values_list("state", "result", "error")) == [
        ("failed", {}, "It is odd."),
        ("done", {"half": 2}, ""),
        ("running", {}, ""),
    ]
