"""Dispatch: build a model, solve it directly or by successive LPs, and report."""
