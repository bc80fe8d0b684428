"""Compiled loops. Importing any of these needs Numba.

Indices are unsigned, which spares Numba its test for negative ones. The callers allocate, which
keeps the compilation short.
"""
