"""Sparse linear systems: analyse once, refactor in place, solve with refinement."""
