"""Meters: their kinds, readings and simulation, and what a set of them can see."""
