"""The equations of a balanced network."""
