"""A pack's BMS, read live through a CAN adapter or an ELM327 dongle. No Django here."""
