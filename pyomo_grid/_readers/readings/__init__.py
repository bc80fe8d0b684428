"""Readings, meter lists and historians' exports."""
