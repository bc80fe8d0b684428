"""pandapower's networks and measurements."""
