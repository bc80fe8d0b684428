"""Convergence of WLAV on the layouts and readings that are hardest for it."""

import warnings
from dataclasses import replace

import numpy as np

import pyomo_grid as pg

from .estimation import PEGASE
from .measure import markdown

_RUNS = {"case57": 30, "case118": 30, "case300": 24, PEGASE[0]: 10, PEGASE[1]: 6}


def _exact(net: pg.Network, seed: int) -> pg.Measurements:
    """In turn: all without noise at one sigma; and a tenth so, at any sigma, among the usual."""
    exact, random = pg.simulate(net, noise=0), np.random.default_rng(seed)
    if seed % 2:
        return replace(exact, sigma=np.full(len(exact), 10 ** random.uniform(-12, 0)))
    usual, sharp = pg.simulate(net, bad=0.02, seed=seed), random.random(len(exact)) < 0.1
    sigma = np.where(sharp, 10 ** random.uniform(-12, -3, len(exact)), usual.sigma)
    return replace(usual, value=np.where(sharp, exact.value, usual.value), sigma=sigma)


_LAYOUTS = {
    "Injections alone": lambda net, seed: pg.simulate(net, "injections", bad=0.02, seed=seed),
    "Phasors alone": lambda net, seed: pg.simulate(net, "phasors", bad=0.02, seed=seed),
    "2% of signs flipped": lambda net, seed: pg.simulate(net, seed=seed, faults={"sign": 0.02}),
    "Sigmas from 1e-12": _exact,
}


def _with_base_voltages(name: str) -> pg.Network:
    net = pg.read_case(name)
    bus = net.bus.copy()
    bus[bus[:, 9] == 0, 9] = 138
    return net.replace(bus=bus)


def layouts(limit: float) -> str:
    nets, rows = {name: _with_base_voltages(name) for name in _RUNS}, []
    for label, readings in _LAYOUTS.items():
        with warnings.catch_warnings(action="ignore"):
            runs = [
                (
                    (found := pg.estimate(nets[name], readings(nets[name], seed))).converged,
                    found.termination,
                    found.iterations,
                )
                for name, count in _RUNS.items()
                for seed in range(count)
            ]
        converged, ends, steps = zip(*runs, strict=True)
        doubtful = ends.count(pg.solvers.Status.DOUBTFUL)
        rows.append([label, sum(converged), doubtful, float(np.median(steps)), max(steps)])
    return markdown(
        ["Of 100 runs", "Optimal", "Doubtful optimum", "Median iterations", "Most"], rows
    )
