"""Lists of contingencies, and what is monitored after them."""
