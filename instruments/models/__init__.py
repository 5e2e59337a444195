from instruments.models.alarms import Alarm, Alerting, Interlock
from instruments.models.equipment import Channel, Instrument, Station
from instruments.models.inbox import InboxFile
from instruments.models.jobs import Job, StoredProcedure

__all__ = ["Alarm", "Alerting", "Channel", "InboxFile", "Instrument", "Interlock", "Job", "Station", "StoredProcedure"]
