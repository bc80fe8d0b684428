"""Contingencies: what each takes from a network, and the flows that it leaves."""
