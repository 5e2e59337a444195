"""A cycler with a watched folder."""

from grading.services import audit
from instruments.models import Channel, Instrument, Station
from instruments.services.jobs import confirm_connection, queue_job


def watched_channel(label="3", cycler="arbin"):
    station, _ = Station.objects.get_or_create(name="lab")
    details = {"role": "cycler", "driver": "watched-folder", "resource": rf"D:\Exports\{cycler}"}
    unit = Instrument.objects.filter(name=cycler).first() or Instrument(station=station, name=cycler, **details)
    audit.save_record(unit, actor=None)
    ratings = {"max_voltage_v": 30, "max_current_a": 30, "max_power_w": 900}
    channel = Channel(station=station, name=f"{cycler}-{label}", cycler=unit, cycler_channel=label, **ratings)
    audit.save_record(channel, actor=None)
    return channel


def scanned_on(battery, channel, procedure="capacity"):
    job = queue_job(battery=battery, procedure=procedure, channel=channel, actor=None)
    confirm_connection(job=job, serial=battery.serial, actor=None)
    return job
