from instruments.models.alarms import Alarm, Alerting, Interlock
from instruments.models.equipment import Channel, Instrument, Station
from instruments.models.jobs import Job, StoredProcedure

__all__ = ["Alarm", "Alerting", "Channel", "Instrument", "Interlock", "Job", "Station", "StoredProcedure"]
