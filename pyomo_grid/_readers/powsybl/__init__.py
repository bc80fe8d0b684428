"""CGMES, XIIDM, UCTE and IEEE CDF, through pypowsybl."""
