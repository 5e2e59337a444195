"""Cyclers that run their own schedule: many channels to a unit, and no setpoints from the station."""
