"""The model of a schedule."""
