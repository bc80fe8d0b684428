"""Outage analysis beside lightsim2grid, and what a secure dispatch costs."""

from functools import partial

import numpy as np

import pyomo_grid as pg

from . import peers
from .estimation import PEGASE
from .measure import markdown, require, timed


def outages(limit: float) -> str:
    rows = []
    for name in PEGASE[:2]:
        net, rounds = pg.read_case(name), []
        try:
            peer = peers.LightSim(net)
        except ImportError:
            return "Needs `pip install --no-deps lightsim2grid`.\n"
        pg.contingency_analysis(net, range(1, 200))
        for _ in range(3):
            theirs, lowest = timed(peer.outages)
            ours, study = timed(partial(pg.contingency_analysis, net))
            rounds.append([theirs, ours, ours / theirs])
        table = study.outages
        apart = np.abs(lowest[:, None] - table["min_vm"].dropna().to_numpy()).min(axis=1)
        require(apart.max() < 1e-6, f"the outages of {name}")
        rows.append(
            [name, len(lowest), int(table["converged"].sum()), *np.median(rounds, axis=0).tolist()]
        )
    header = "Case, Solved by lightsim2grid, By us, lightsim2grid (s), Ours (s), Ratio"
    return markdown(header.split(", "), rows)


def secure(limit: float) -> str:
    rows = []
    for name in ("118_ieee", "1354_pegase"):
        net = pg.read_case(f"pglib_opf_case{name}")
        pg.contingency_analysis(net, range(1, 150))
        plain = min((pg.dispatch(net, "opf") for _ in range(3)), key=lambda plan: plan.seconds)
        plan = pg.dispatch(net, "opf", contingencies="all")
        broken = pg.contingency_analysis(plan).violations.query("limit == 'rating'")["row"]
        named = *plan.insecurable_outages, *plan.splitting_outages
        require(plan.converged and broken.isin(named).all(), f"the secure OPF of {name}")
        dearer = f"{plan.objective / plain.objective - 1:.1%}"
        seconds = plain.seconds, plan.seconds, plan.seconds / plain.seconds
        rows.append([name, *seconds, len(plan.insecurable_outages), dearer])
    header = "PGLib case, Plain (s), Secure (s), Ratio, Insecurable outages, Dearer by"
    return markdown(header.split(", "), rows)
