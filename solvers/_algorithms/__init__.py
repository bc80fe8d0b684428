"""Optimisation algorithms over arrays. Nothing here knows of Pyomo."""
