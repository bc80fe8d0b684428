"""Solving a schedule, and its result."""
