"""Turns OBD app exports and telematics tables into a `Drive`. Positions and the VIN are never read."""

from grading.readers.vehicle.log import VehicleLog, read_vehicle_log, read_vehicle_log_file

__all__ = ["VehicleLog", "read_vehicle_log", "read_vehicle_log_file"]
