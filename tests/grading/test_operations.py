import threading
from datetime import timedelta

import pytest
from django.utils import timezone

from estimation.errors import InputError
from grading.models import Battery, Operation
from grading.services import batches, operations
from tests.records import cell_type
from tests.sites import wait_for
from tests.threads import side_by_side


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


@pytest.mark.django_db(transaction=True)
def test_workers_share_a_batch_and_each_battery_gets_one_turn(monkeypatch):
    turns, begun = [], threading.Event()

    def take_turn(battery, actor):
        begun.set()
        turns.append((battery.serial, threading.get_ident()))
        wait_for(lambda: len({worker for _, worker in turns}) == 2, "a second worker")
        if battery.serial == "3":
            raise InputError("Not this one.")

    monkeypatch.setattr(batches, "send", lambda *_: None)
    batches.register("take_turns", batches.Batch(Battery.objects.all, take_turn, "taken"))
    Battery.objects.bulk_create(Battery(serial=str(number), type=cell_type()) for number in range(12))
    operation = Operation.objects.create(kind="take_turns")
    side_by_side(
        lambda: operations.run_operation(operation.pk), lambda: begun.wait() and batches.help_with(operation.pk)
    )
    operation.refresh_from_db()
    assert (operation.done, operation.result) == (12, {"taken": 11, "refused": {"3": "Not this one."}})
    assert sorted(int(serial) for serial, _ in turns) == list(range(12))
