import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import pyomo_grid as pg
from pyomo_grid.solvers._linalg.factor import PivotedLu
from pyomo_grid.solvers._linalg.gain import Gain
from pyomo_grid.solvers._linalg.inverse import variances
from pyomo_grid.solvers._linalg.ldl import SWITCH, Ldl
from pyomo_grid.solvers._linalg.saddle import Saddle
from pyomo_grid.solvers._linalg.simplicial import Simplicial

seeds = st.integers(0, 10**6)


def jacobian(seed, density=0.15):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(30, 12)) * (random.random((30, 12)) < density)
    return sp.csr_array(matrix + np.eye(30, 12) * 3), random.uniform(0.5, 2, 30)


@given(seeds, st.sampled_from([0.15, 1.0]))
def test_gain_and_variances_match_dense_algebra(seed, density):
    matrix, weights = jacobian(seed, density)
    dense, gain = matrix.toarray(), Gain(matrix)
    gain.pattern.data = gain.values(matrix.data, weights)
    assert gain.pattern.toarray() == pytest.approx(np.triu(dense.T * weights @ dense))
    inverse = np.linalg.inv(dense.T * weights @ dense)
    states, rows = variances(matrix, weights)
    assert states == pytest.approx(inverse.diagonal())
    assert rows == pytest.approx((dense @ inverse @ dense.T).diagonal())


@pytest.fixture(scope="module", params=["never", "always"])
def supernodal(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(SWITCH, request.param)
        yield request.param == "always"


@pytest.mark.parametrize("kind", [Ldl, PivotedLu])
@given(seeds)
def test_factorizers_solve_and_refactor(supernodal, kind, seed):
    matrix, weights = jacobian(seed)
    saddle, rhs = Saddle(matrix), np.arange(42.0)
    factor = kind(saddle.pattern)
    for size in (1.0, 7.0):
        factor.factor(saddle.values(matrix.data, np.full(12, size), weights))
        dense = np.block(
            [[size * np.eye(12), matrix.T.toarray()], [matrix.toarray(), -np.diag(weights)]]
        )
        assert factor.solve(rhs) == pytest.approx(np.linalg.solve(dense, rhs))
        assert factor.multiply(rhs) == pytest.approx(dense @ rhs)
    assert factor.work.factorizations == 2
    assert bool(factor.work.supernodal) == (supernodal and kind is Ldl)


@given(seeds, st.integers(1, 150), st.sampled_from([0.0, 0.01, 0.04, 0.3]), st.sampled_from([1, 3]))
def test_inertia_and_solutions_match_dense_algebra(supernodal, seed, nodes, density, most_twins):
    random = np.random.default_rng(seed)
    node = random.permutation(np.repeat(range(nodes), random.integers(1, most_twins + 1, nodes)))
    size = len(node)
    links = (random.random((nodes, nodes)) < density / 2) | np.eye(nodes, dtype=bool)
    dense = np.triu(random.normal(size=(size, size)) * (links | links.T)[np.ix_(node, node)], 1)
    dense += dense.T
    dense += np.diag((1 + np.abs(dense).sum(axis=0)) * random.choice([-1, 1], size))
    pattern, rhs = sp.csc_array(np.triu(dense)), random.normal(size=size)
    factor = Ldl(pattern)
    for scale in (1.0, -2.0, 3.0):
        factor.factor(scale * pattern.data)
        assert factor.solve(rhs) == pytest.approx(np.linalg.solve(scale * dense, rhs))
        assert factor.negative_pivots() == (np.linalg.eigvalsh(scale * dense) < 0).sum()


def test_a_zero_pivot_is_noticed_on_first_and_later_factorisations(supernodal):
    factor = Ldl(sp.csc_array(np.triu(np.ones((2, 2)))))
    for values, negative in (([1, 1, 1], None), ([1, 2, 1], 1), ([1, 1, 1], None), ([2, 1, 2], 0)):
        factor.factor(np.array(values, float))
        assert factor.negative_pivots() == negative


def test_flipped_pivots_give_a_definite_matrix(supernodal):
    dense = np.array([[4.0, 1, 0], [1, -3, 1], [0, 1, 5]])
    pattern = sp.csc_array(np.triu(dense))
    factor = Ldl(pattern)
    for _ in range(2):
        factor.factor(pattern.data)
    assert not factor.make_definite(0)
    assert factor.make_definite(1)
    lower, pivots, order = Simplicial(pattern).factors()
    unit = lower.toarray() + np.eye(3)
    expected = np.empty((3, 3))
    expected[np.ix_(order, order)] = unit * np.abs(pivots) @ unit.T
    assert expected @ factor.solve(np.array([1.0, 2, 3])) == pytest.approx([1, 2, 3])


def test_an_estimate_is_the_same_with_either_factorizer(case118, monkeypatch, capsys):
    meters, found = pg.simulate(case118, bad=0.02, seed=3), []
    for choice in ("never", "always"):
        monkeypatch.setenv(SWITCH, choice)
        found.append(pg.estimate(case118, meters, tee=True))
        assert ("Supernodal factorisations" in capsys.readouterr().out) == (choice == "always")
    assert found[1].converged and found[1].bad == found[0].bad
    assert found[1].objective == pytest.approx(found[0].objective, rel=1e-7)


def test_heavy_fill_turns_to_supernodes_unless_numba_is_broken(monkeypatch):
    monkeypatch.delenv(SWITCH, raising=False)
    random = np.random.default_rng(0)
    links = np.triu(random.random((1200, 1200)) < 0.05, 1)
    pattern, rhs = sp.csc_array(links + 200.0 * np.eye(1200)), random.normal(size=1200)

    def refuse(name):
        raise ImportError(name)

    def supernodal_count():
        factor = Ldl(pattern)
        for _ in range(2):
            factor.factor(pattern.data)
        assert factor.multiply(factor.solve(rhs)) == pytest.approx(rhs)
        return factor.work.supernodal

    assert supernodal_count() == 1
    monkeypatch.setenv(SWITCH, "sometimes")
    with pytest.warns(UserWarning, match="using auto"):
        assert supernodal_count() == 1
    monkeypatch.delenv(SWITCH)
    monkeypatch.setattr("pyomo_grid.solvers._linalg.ldl.import_module", refuse)
    with pytest.warns(UserWarning, match="Numba cannot be loaded"):
        assert supernodal_count() == 0


def test_an_interrupted_first_factorisation_can_be_repeated(supernodal, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    pattern = sp.csc_array(np.array([[2.0, 1], [0, 3]]))
    factor = Ldl(pattern)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("qdldl.Solver", interrupt)
        factor.factor(pattern.data)
    factor.factor(pattern.data)
    assert factor.solve(np.array([3.0, 4])) == pytest.approx([1, 1])
