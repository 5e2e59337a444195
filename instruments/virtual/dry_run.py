"""A plan run by the real runner on twins, with no job and no database."""

import tempfile
import threading
from contextlib import closing
from pathlib import Path

from estimation.series import Series
from instruments.procedures.plan import Plan
from instruments.runner.bench import VisaBench
from instruments.runner.journal import Journal, read_journal
from instruments.runner.steps import Run
from instruments.runner.wiring import Wiring
from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.twins import CYCLER_TWINS, DaqTwin


def run_on_twins(plan: Plan, battery: SimulatedBattery, driver: str, seed: int = 0) -> Series:
    """What a channel with this cycler would log, with its offsets, noise and timing."""
    cycler = CYCLER_TWINS[driver](battery)
    cycler.rng.seed(seed)
    taps = tuple(range(102, 102 + battery.spec.series))
    with cycler.served() as address, DaqTwin(cycler).served() as logger, tempfile.TemporaryDirectory() as folder:
        wiring = Wiring(address, "", "", logger, 101, taps, True, cycler_driver=driver, allow_without_watchdog=True)
        with closing(Journal(Path(folder, "journal"))) as journal, closing(VisaBench(wiring, plan)) as bench:
            Run(plan, threading.Event()).execute(bench, journal)
        log = read_journal(journal.path)
    assert log is not None
    return log
