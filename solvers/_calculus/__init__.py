"""Vectorised smooth functions with exact first and second derivatives on fixed patterns."""
