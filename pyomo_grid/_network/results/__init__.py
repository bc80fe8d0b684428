"""A state of a network, as tables and as a case."""
