"""Timings beside peers, and the experiments of the source papers."""
