"""Readings on a three-phase feeder."""
