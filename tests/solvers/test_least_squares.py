"""The exact Newton step of Meng and DeMarco's algorithms, where its matrix is indefinite."""

import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg


def with_heavy_zero_injections(net, load, sigma, seed):
    bus, gen = net.bus.copy(), net.gen.copy()
    bus[:, 2:4] *= load
    gen[:, 1] *= load
    net = net.replace(bus=bus, gen=gen)
    idle = np.setdiff1d(bus[~bus[:, 2:4].any(axis=1), 0], gen[:, 0])
    zeros = [
        {"id": f"zero {kind} {at}", "type": kind, "bus": at, "value": 0.0, "sigma": sigma}
        for at in idle
        for kind in "pq"
    ]
    return net, pd.concat([pg.simulate(net, "sparse", seed=seed).to_frame(), pd.DataFrame(zeros)])


# Algorithm 2 starts with three plain steps, so only a harder set is still indefinite after them.
@pytest.mark.parametrize(
    ("algorithm", "load", "sigma", "seed"),
    [(3, 1.0, 1e-3, 0), (2, 1.0, 1e-3, 0), (2, 1.7, 1e-4, 4)],
)
@pytest.mark.parametrize("system", ["normal", "hachtel"])
@pytest.mark.filterwarnings("ignore:.*is doubtful")
def test_safeguards_skip_the_step_that_seeks_a_saddle(
    case118, compiled, system, algorithm, load, sigma, seed
):
    net, readings = with_heavy_zero_injections(case118, load, sigma, seed)
    options = {"algorithm": algorithm, "linear_system": system}
    guarded, bare = (
        pg.estimate(net, readings, "wls", options=options | more, preset="paper", start="flat")
        for more in ({}, {"safeguards": False})
    )
    best = pg.estimate(net, readings, "wls").objective
    assert guarded.converged and guarded.iterations <= 8
    assert guarded.objective == pytest.approx(best, rel=1e-4)
    if algorithm == 3 or load > 1:
        assert bare.objective > 2 * best
        assert not bare.converged and bare.status != "optimal"
