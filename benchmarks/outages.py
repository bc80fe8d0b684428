"""Outage analysis beside lightsim2grid, and what a secure dispatch costs."""

from functools import partial
from tempfile import TemporaryDirectory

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
            limited, held = timed(partial(pg.contingency_analysis, net, q_limits=True))
            rounds.append([theirs, ours, ours / theirs, limited, limited / ours])
        table = study.outages
        apart = np.abs(lowest[:, None] - table["min_vm"].dropna().to_numpy()).min(axis=1)
        require(apart.max() < 1e-6, f"the outages of {name}")
        solved = len(lowest), int(table["converged"].sum()), int(held.outages["converged"].sum())
        times = np.median(rounds, axis=0).tolist()
        rows.append([name, " / ".join(f"{n:,}" for n in solved), *times, _openloadflow(net)])
    header = "Case, Solved, lightsim2grid (s), Ours (s), Ratio, With reactive limits (s), Ratio"
    return markdown([*header.split(", "), "OpenLoadFlow with them (s)"], rows)


def _openloadflow(net: pg.Network, every: int = 20) -> float:
    """Its security analysis of a sample of the branches, scaled to all."""
    from pypowsybl import loadflow, network, security
    from scipy.io import savemat

    tables = {name: getattr(net, name) for name in ("bus", "gen", "branch")}
    with TemporaryDirectory() as folder:
        savemat(f"{folder}/case.mat", {"mpc": tables | {"version": "2", "baseMVA": net.base_mva}})
        theirs = network.load(f"{folder}/case.mat")
    ids, settings = list(theirs.get_branches().index), loadflow.Parameters(distributed_slack=False)

    def seconds(chosen: list[str]) -> float:
        study = security.create_analysis()
        study.add_single_element_contingencies(chosen)
        taken, result = timed(partial(study.run_ac, theirs, settings))
        require(result.pre_contingency_result.status.name == "CONVERGED", "OpenLoadFlow's flow")
        return taken

    set_up = min(seconds(ids[:1]) for _ in range(2))
    return set_up + (seconds(ids[::every]) - set_up) * len(ids) / len(ids[::every])


def secure(limit: float) -> str:
    rows = []
    for name in ("118_ieee", "300_ieee", "1354_pegase"):
        net = pg.read_case(f"pglib_opf_case{name}")
        pg.dispatch(net, "opf", contingencies=range(1, 30))
        plain, plan = (
            min(
                (pg.dispatch(net, "opf", contingencies=listed) for _ in range(2)),
                key=lambda plan: plan.seconds,
            )
            for listed in (None, "all")
        )
        broken = pg.contingency_analysis(plan).violations.query("limit == 'rating'")["row"]
        named = *plan.insecurable_outages, *plan.splitting_outages
        require(plan.converged and broken.isin(named).all(), f"the secure OPF of {name}")
        dearer = f"{plan.objective / plain.objective - 1:.1%}"
        seconds = plain.seconds, plan.seconds, plan.seconds / plain.seconds
        rows.append([name, *seconds, len(plan.insecurable_outages), dearer])
    header = "PGLib case, Plain (s), Secure (s), Ratio, Insecurable outages, Dearer by"
    return markdown(header.split(", "), rows)
