import gc
import itertools
import os
import signal
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import edited, state_error


def day(net, count):
    """Drifting load, with a twentieth of the meters silent in each scan after the first."""
    for k in range(count):
        loaded = edited(
            net, "bus", slice(None), [2, 3], net.bus[:, 2:4] * (1 + 0.05 * np.sin(k / 5))
        )
        meters = pg.simulate(loaded, bad=0.02, seed=k)
        yield meters[np.random.default_rng(k).random(len(meters)) > 0.05 * (k > 0)]


@pytest.mark.parametrize("method", ["wlav", "wls"])
def test_scans_match_cold_estimates_and_share_one_ordering(case118, method, compiled, monkeypatch):
    import qdldl

    scans = [meters[::-1] if k == 3 else meters for k, meters in enumerate(day(case118, 6))]
    cold = [pg.estimate(case118, meters, method) for meters in scans]
    sizes, original = [], qdldl.Solver
    monkeypatch.setattr(
        qdldl, "Solver", lambda matrix, **k: sizes.append(matrix.shape[0]) or original(matrix, **k)
    )
    results = list(pg.estimate_many(case118, scans, method=method))
    assert sizes.count(118 if compiled else 235) == 1
    for k, result in enumerate(results):
        assert (result.scan, result.converged) == (k, True)
        assert state_error(result, cold[k]) < 1e-5
        assert result.measurements.index.tolist() == scans[k].ids.tolist()
        assert result.bad == cold[k].bad


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_failed_scan_loses_no_other(case14, tmp_path, shuffled):
    frames = [meters.to_frame().assign(time=f"0{k}:00") for k, meters in enumerate(day(case14, 4))]
    frames[1], frames[2] = frames[1].head(3), frames[2].assign(sigma=-1.0)
    whole = pd.concat(frames)
    (whole.sort_index(kind="stable") if shuffled else whole).to_csv(
        tmp_path / "day.csv", index=False
    )
    results = list(pg.estimate_many(case14, tmp_path / "day.csv"))
    assert {r.scan: r.converged for r in results} == {
        "00:00": True,
        "01:00": False,
        "02:00": False,
        "03:00": True,
    }
    assert "unobservable" in results[1].status
    assert "negative" in results[2].status
    assert results[2].buses["vm"].isna().all()


def test_results_stream_in_constant_memory(case14):
    results, used = pg.estimate_many(case14, itertools.cycle(day(case14, 3))), []
    tracemalloc.start()
    for count in (10, 25):
        assert all(r.converged for r in itertools.islice(results, count))
        gc.collect()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 150_000


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))]
)
def test_executors_give_the_serial_states(case30, pool):
    scans = dict(zip("abcdefghijklmnopqrst", day(case30, 20), strict=True))
    with pool(2) as executor:
        pairs = list(
            zip(
                pg.estimate_many(case30, scans),
                pg.estimate_many(case30, scans, executor),
                strict=True,
            )
        )
    assert [parallel.scan for _, parallel in pairs] == list(scans)
    assert max(state_error(*pair) for pair in pairs) < 1e-5


def test_a_killed_dask_worker_loses_no_scan(case118):
    from distributed import Client, LocalCluster

    scans = list(day(case118, 48))
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=60
    )
    with cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        stream = pg.estimate_many(case118, scans, client.get_executor())
        results = [next(stream)]
        os.kill(victim, signal.SIGKILL)
        results += stream
    assert [(r.scan, r.converged) for r in results] == [(k, True) for k in range(48)]
    assert max(map(state_error, results, pg.estimate_many(case118, scans))) < 1e-5
