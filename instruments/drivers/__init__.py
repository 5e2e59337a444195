"""Instrument drivers over PyVISA. None has met real hardware yet."""
