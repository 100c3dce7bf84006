"""Profiles, the Modbus link and clocks."""
