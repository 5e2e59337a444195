"""What the monitor watches as a job ends."""

from unittest.mock import patch

from instruments.models import Station
from instruments.services.heartbeat import watching
from instruments.services.heat_watch import HeatWatch
from instruments.services.station_monitor import StationMonitor
from tests.instruments.rig import confirm, new_battery, queue


def test_a_battery_is_watched_from_the_end_of_its_job_until_the_database_has_been_read(wire):
    wire(battery := new_battery())
    Station.objects.update(real_time=True)
    job, monitor = confirm(queue(battery)), StationMonitor(Station.objects.all())
    with patch.object(HeatWatch, "keep") as keep:
        with watching(job, 3600) as watch:
            watch.driving = False
            monitor.look()
            monitor.check()
        monitor.check()
        keep.assert_called_with([(job.channel, battery)])
        monitor.look()  # By the database, nothing waits to be unloaded.
        monitor.check()
        keep.assert_called_with([])
