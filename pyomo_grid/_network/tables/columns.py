"""MATPOWER's column numbers, from 0."""

BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX, RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(10, 21)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT = range(10)
BR_STATUS, ANGMIN, ANGMAX = range(10, 13)
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)
# The columns in which MATPOWER stores a solve's flows and prices: the first, and one past the last.
RESULTS = {"bus": (13, 17), "gen": (21, 25), "branch": (13, 21)}

PQ, PV, REF, ISOLATED = range(1, 5)
PIECEWISE, POLYNOMIAL = 1, 2
