"""The compiled path, held to the plain one and to dense algebra."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import pyomo_grid as pg
from helpers import awkward, edited, optimum, pypower_flow, state_error
from pyomo_grid._network.physics.formulas import POLAR, RECTANGULAR
from pyomo_grid.solvers.calculus import Evaluator, Rows, Terms
from pyomo_grid.solvers.compiling import SWITCH
from pyomo_grid.solvers.linalg import GainSystem, SquareSystem

seeds = st.integers(0, 10**6)


def three_outputs(math, a, b, c, k):
    return a * math.sin(b), k * c * c, math.exp(0.1 * a * c)


def random_rows(random, count, size):
    """Terms with a twin and without, on repeated variables too."""

    def weights(width):
        return sp.random_array((count, width), density=0.08, rng=random, format="csr")

    terms = [
        Terms(c.cross, random.integers(0, size - 2, (4, 9)), weights(18), twin=c.cross_twin)
        for c in (POLAR, RECTANGULAR)
    ]
    columns = random.integers(0, size - 2, (3, 5))
    terms.append(Terms(three_outputs, columns, weights(15), (random.normal(size=5),)))
    return Rows(sp.csr_array(weights(size) + 9 * sp.eye_array(count, size)), tuple(terms))


@given(seeds, st.integers(6, 40))
def test_a_gain_system_matches_dense_algebra(compiled, seed, size):
    random = np.random.default_rng(seed)
    rows, base = random_rows(random, 2 * size + 1, size), random.normal(size=size)
    free = np.flatnonzero(np.append(True, random.random(size - 1) < 0.8))
    system = GainSystem.of(rows, base, free)
    assert system.is_compiled == compiled
    base = random.normal(size=size)
    assert GainSystem.of(rows, base, free, None, system) is system
    x, y = random.normal(size=len(free)), 0.1 * random.normal(size=rows.count)
    weights, plain = random.uniform(0.5, 2, rows.count), Evaluator(rows, base, free)
    point, reference = system.function.at(x, second=True), plain.at(x, second=True)
    jacobian = reference.jacobian.toarray()
    assert point.values == pytest.approx(rows(plain.full(x)))
    assert point.times(x) == pytest.approx(jacobian @ x)
    assert point.pull(y) == pytest.approx(y @ jacobian)
    assert point.pull_size(y) == pytest.approx(np.abs(y) @ np.abs(jacobian))
    assert point.row_maxima() == pytest.approx(np.abs(jacobian).max(axis=1))
    gain = jacobian.T * weights @ jacobian
    bends = sp.coo_array((reference.hessian(y), plain.hessian_pattern), gain.shape).toarray()
    system.refactor(point, weights, y)
    assert (gain + bends + np.triu(bends, 1).T) @ system.factor.solve(x) == pytest.approx(x)
    states, fitted = system.variances(point, weights)
    assert states == pytest.approx(np.linalg.inv(gain).diagonal())
    assert fitted == pytest.approx((jacobian @ np.linalg.solve(gain, jacobian.T)).diagonal())


@given(seeds, st.integers(6, 40), st.booleans())
def test_a_square_system_solves_with_or_without_a_diagonal(compiled, seed, size, shuffled):
    random = np.random.default_rng(seed)
    rows, x = random_rows(random, size, size), random.normal(size=size)
    rows = rows.take(random.permutation(size)) if shuffled else rows
    system = SquareSystem.of(rows, x, np.arange(size))
    with np.errstate(all="ignore"):
        step = system.factor(system.function.at(x))(x)
    assert Evaluator(rows, x).at(x).jacobian @ step == pytest.approx(x, abs=1e-6)


@pytest.fixture
def on_both_paths(monkeypatch):
    def run(work):
        return [monkeypatch.setenv(SWITCH, path) or work() for path in ("never", "always")]

    return run


@pytest.mark.parametrize("layout", ["full", "sparse", "flows", "injections", "phasors"])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"zero_injection": True},
        {"limits": "penalty"},
        {"method": "wls", "uncertainty": True},
        {"method": "wls", "remove_bad": True},
    ],
    ids=str,
)
def test_both_paths_give_one_estimate(case118, on_both_paths, layout, arguments, capsys):
    meters = pg.simulate(case118, layout, bad=0.01 * (layout == "full"), seed=3)
    if "limits" in arguments:
        meters = replace(meters, upper=np.where(meters.kind == 0, 1.04, np.inf))
    plain, fast = on_both_paths(lambda: pg.estimate(case118, meters, tee=True, **arguments))
    assert "Compiled factorisations" in capsys.readouterr().out
    assert plain.converged and fast.converged and fast.bad == plain.bad
    assert fast.objective == pytest.approx(plain.objective, rel=1e-6)
    assert state_error(plain, fast) < 1e-4
    if "uncertainty" in arguments:
        ours, theirs = (found.buses.select_dtypes(float).to_numpy() for found in (fast, plain))
        assert ours == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_a_linear_fit_reaches_the_optimum_of_highs(case30, compiled, form):
    meters = pg.simulate(case30, bad=0.03, seed=1)
    found = [
        optimum(pg.models.wlav_lp(case30, meters, form=form), s) for s in ("pc_pdipa", "highs")
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-7)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("bus", 2, 31), ("bus", 5, 9), ("bus", 1, 1), ("gen", 5, 1.02), ("gen", 7, 0)]
    + [
        ("branch", column, value)
        for column, value in ((3, 0.3), (4, 0.2), (8, 0.97), (9, 3), (10, 0))
    ],
)
def test_a_flow_keeps_its_set_up_only_while_it_fits(case14, compiled, table, column, value):
    pg.power_flow(case14)
    changed = edited(case14, table, 1, column, value)
    assert pg.power_flow(changed).buses["vm"].to_numpy() == pytest.approx(
        pypower_flow(changed)["bus"][:, 7], abs=1e-7
    )


def test_both_paths_give_one_flow(on_both_paths):
    net = awkward()
    plain, fast = on_both_paths(lambda: pg.power_flow(net))
    assert fast.converged and state_error(plain, fast) < 1e-9
    assert pickle.loads(pickle.dumps(fast)).branches.equals(fast.branches)


def in_a_new_process(code, **variables):
    environment = {k: v for k, v in os.environ.items() if k != SWITCH} | variables
    start = "import sys, pyomo_grid as pg; net = pg.read_case('case118'); "
    done = subprocess.run(
        [sys.executable, "-c", start + code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_numba_is_loaded_only_once_the_work_adds_up():
    code = """meters = pg.simulate(net, seed=0)
for count in (1, 40):
    assert all(pg.estimate(net, meters).converged for _ in range(count))
    print("numba" in sys.modules)"""
    assert in_a_new_process(code).stdout.split() == ["False", "True"]


def test_without_numba_the_plain_path_serves():
    code = "sys.modules['numba'] = None; assert pg.estimate(net, pg.simulate(net)).converged"
    done = in_a_new_process(code, PYOMO_GRID_SUPERNODAL="always")
    assert done.stderr.count("Numba cannot be loaded") == 1
