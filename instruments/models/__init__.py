from instruments.models.equipment import Channel, Instrument, Station
from instruments.models.jobs import Job, StoredProcedure

__all__ = ["Channel", "Instrument", "Job", "Station", "StoredProcedure"]
