import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from pyomo_grid.solvers._linalg.factor import PivotedLu
from pyomo_grid.solvers._linalg.gain import Gain
from pyomo_grid.solvers._linalg.inverse import variances
from pyomo_grid.solvers._linalg.ldl import Ldl
from pyomo_grid.solvers._linalg.saddle import Saddle
from pyomo_grid.solvers.compiling import SWITCH, _has_numba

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


@pytest.mark.parametrize("kind", [Ldl, PivotedLu])
@given(seeds)
def test_factorizers_solve_and_refactor(compiled, kind, seed):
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
    assert bool(factor.work.compiled) == (compiled and kind is Ldl)


@given(seeds, st.integers(1, 150), st.sampled_from([0.0, 0.01, 0.04, 0.3]), st.sampled_from([1, 3]))
def test_inertia_and_solutions_match_dense_algebra(compiled, seed, nodes, density, most_twins):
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


def test_a_zero_pivot_is_noticed_on_first_and_later_factorisations(compiled):
    factor = Ldl(sp.csc_array(np.triu(np.ones((2, 2)))))
    for values, negative in (([1, 1, 1], None), ([1, 2, 1], 1), ([1, 1, 1], None), ([2, 1, 2], 0)):
        factor.factor(np.array(values, float))
        assert factor.negative_pivots() == negative


def test_flipped_pivots_give_a_definite_matrix(compiled):
    dense = np.array([[4.0, 1, 0], [1, -3, 1], [0, 1, 5]])
    pattern = sp.csc_array(np.triu(dense))
    factor = Ldl(pattern)
    for _ in range(2):
        factor.factor(pattern.data)
    assert not factor.make_definite(0)
    assert factor.make_definite(1)
    inverse = np.array([factor.solve(unit) for unit in np.eye(3)])
    assert inverse == pytest.approx(inverse.T) and np.linalg.eigvalsh(inverse).min() > 0
    # One pivot changed its sign, and no more.
    assert np.linalg.eigvals(inverse @ dense).real.round(9).tolist().count(1.0) == 2
    assert np.linalg.det(inverse @ dense) == pytest.approx(-1)


def test_heavy_fill_turns_to_blocks_unless_numba_is_broken(monkeypatch):
    monkeypatch.delenv(SWITCH, raising=False)
    random = np.random.default_rng(0)
    links = np.triu(random.random((1200, 1200)) < 0.05, 1)
    pattern, rhs = sp.csc_array(links + 200.0 * np.eye(1200)), random.normal(size=1200)

    def refuse(name):
        raise ImportError(name)

    def compiled_count():
        factor = Ldl(pattern)
        for _ in range(2):
            factor.factor(pattern.data)
        assert factor.multiply(factor.solve(rhs)) == pytest.approx(rhs)
        return factor.work.compiled

    assert compiled_count() == 1
    monkeypatch.setenv(SWITCH, "sometimes")
    with pytest.warns(UserWarning, match="using auto"):
        assert compiled_count() == 1
    monkeypatch.delenv(SWITCH)
    monkeypatch.setattr("pyomo_grid.solvers.compiling.import_module", refuse)
    monkeypatch.setattr("pyomo_grid.solvers.compiling._has_numba", _has_numba.__wrapped__)
    with pytest.warns(UserWarning, match="Numba cannot be loaded"):
        assert compiled_count() == 0


def test_an_interrupted_first_factorisation_can_be_repeated(compiled, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    pattern = sp.csc_array(np.array([[2.0, 1], [0, 3]]))
    factor = Ldl(pattern)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("qdldl.Solver", interrupt)
        factor.factor(pattern.data)
    factor.factor(pattern.data)
    assert factor.solve(np.array([3.0, 4])) == pytest.approx([1, 1])
