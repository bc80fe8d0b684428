import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_grid as pg


def dense_halves(net, frame):
    """The decoupled Jacobians, written out with the case's reactances made generic."""
    n, ends = len(net.bus), net.branch[:, :2].astype(int) - 1
    flows = np.zeros((len(ends), n))
    flows[np.arange(len(ends)), ends[:, 0]], flows[np.arange(len(ends)), ends[:, 1]] = 1, -1
    sums = flows.T @ (flows * np.random.default_rng(9).uniform(1, 2, (len(ends), 1)))
    halves = []
    for kinds in (("va", "p_inj", "p_flow"), ("vm", "q_inj", "q_flow")):
        mine = frame[frame["type"].isin(kinds)]
        rows = [
            flows[r.branch - 1]
            if r.type == kinds[2]
            else (sums if r.type == kinds[1] else np.eye(n))[r.bus - 1]
            for r in mine.itertuples()
        ]
        halves.append((mine["id"].tolist(), np.array(rows).reshape(-1, n)))
    return (halves[0][0], halves[0][1][:, 1:]), halves[1]


def rank(matrix):
    return np.linalg.matrix_rank(matrix, 1e-9) if matrix.size else 0


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.floats(0.2, 0.9))
def test_analysis_agrees_with_dense_rank(case30, seed, share):
    everything = pg.simulate(case30, noise=0)
    meters = everything[np.random.default_rng(seed).random(len(everything)) < share]
    found, halves = pg.observability(case30, meters), dense_halves(case30, meters.to_frame())
    missing = sum(matrix.shape[1] - rank(matrix) for _, matrix in halves)
    assert found.observable == (missing == 0)
    assert len(found.suggested) == missing
    critical = [
        name
        for ids, m in halves
        for k, name in enumerate(ids)
        if rank(np.delete(m, k, 0)) < rank(m)
    ]
    assert sorted(found.critical) == sorted(critical)
    if missing:
        added = pg.read_measurements(found.suggested.assign(value=1.0, sigma=1.0, id="new"), case30)
        assert pg.observability(case30, meters + added).observable
    if found.islands:
        partial, truth = pg.estimate(case30, meters, islands=True), pg.power_flow(case30).buses
        seen = partial.buses.dropna(subset="vm")
        assert sorted(seen.index) == sorted(b for island in found.islands for b in island)
        assert partial.objective < 1e-5
        assert seen["vm"].to_numpy() == pytest.approx(truth.loc[seen.index, "vm"], abs=1e-6)
        turn = (seen["va"] - truth["va"]).groupby(seen["island"])
        assert (turn.max() - turn.min()).max() < 1e-4


def test_many_readings_that_miss_one_bus(case14):
    frame = pg.simulate(case14, seed=0).to_frame()
    blind = frame[~frame["bus"].isin([7, 8]) & (frame["branch"] != 14).fillna(True)]
    with pytest.raises(
        pg.UnobservableError, match=r"buses 8\. Observable islands: \[1, 2"
    ) as caught:
        pg.estimate(case14, blind)
    assert caught.value.buses == [8]
    assert len(caught.value.islands[0]) == 13
    assert pg.estimate(case14, blind, zero_injection=True).converged

    seen = pg.estimate(case14, pd.concat([blind, frame[frame["branch"] == 14]])).measurements
    assert seen.loc[seen["critical"], "branch"].tolist() == [14, 14]
    assert seen.loc[seen["critical"], "residual"].abs().max() < 1e-5


def test_leverage_is_the_hat_diagonal(case30):
    table = pg.leverage(case30, pg.simulate(case30, seed=0))
    reactive = table["type"].isin(["vm", "q_inj", "q_flow"])
    assert table["leverage"].between(0, 1).all()
    assert table.groupby(reactive)["leverage"].sum().tolist() == pytest.approx([29, 30])
    assert table.loc[reactive, "threshold"].iloc[0] == pytest.approx(2 * 30 / reactive.sum())


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(0.3, 0.7))
def test_critical_readings_of_a_larger_network_agree_with_dense_projection(case118, seed, share):
    everything = pg.simulate(case118, noise=0)
    meters = everything[np.random.default_rng(seed).random(len(everything)) < share]
    critical = [
        name
        for ids, m in dense_halves(case118, meters.to_frame())
        for name, own in zip(ids, (m @ np.linalg.pinv(m, 1e-10)).diagonal(), strict=True)
        if own > 1 - 1e-12
    ]
    assert sorted(pg.observability(case118, meters).critical) == sorted(critical)
