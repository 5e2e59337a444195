import pytest

from instruments.demo import VirtualStation, VirtualUnit
from instruments.runner import bench
from instruments.services import execution, jobs


@pytest.fixture
def home(settings, tmp_path):
    settings.CELLGRADE_HOME = tmp_path
    settings.MEDIA_ROOT = tmp_path / "files"
    return tmp_path


@pytest.fixture
def station(db, home, monkeypatch):
    """An empty virtual station, whose jobs run only when the test runs them."""
    monkeypatch.setattr(jobs, "wake_station", lambda job: None)
    # Another thread cannot see into the test's transaction.
    monkeypatch.setattr(execution, "HEARTBEAT_S", 3600)
    monkeypatch.setattr(bench, "VIRTUAL_PERIOD_S", 120)  # Fewer samples, for speed.
    with VirtualStation("bench", []) as station:
        yield station


@pytest.fixture
def heartbeats(transactional_db, station, monkeypatch):
    monkeypatch.setattr(execution, "HEARTBEAT_S", 0.02)


@pytest.fixture
def wire(station):
    """wire(battery) gives it a virtual channel and returns the cycler's twin."""

    def wire(battery, soh_percent=75, **truth):
        station.add(VirtualUnit(battery, soh_percent, **truth))
        return station.cyclers[battery.serial]

    return wire
