"""Three-phase feeders: their equipment, physics, power flow and tables of results."""
