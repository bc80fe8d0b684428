"""Dispatch that is secure against a list of contingencies."""
