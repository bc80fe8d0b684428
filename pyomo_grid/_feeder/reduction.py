"""The variables in which a feeder is estimated, and Kirchhoff's laws among them.

Admittances span ten decades, so a gain matrix made of them would round the meters away. Instead
the state is the legs' currents. With y = LU, the currents w = L^-1 i gather towards the source, and
the voltages U^-1 w follow back from it, all with modest coefficients. Both are variables only at a
few buses, which part the feeder into regions; elsewhere they are substituted.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._network.physics.formulas import RECTANGULAR
from ..solvers.arrays import Bools, Floats, Ints, entry_rows, positions, scatter, sparse
from ..solvers.calculus import Rows
from .circuit import Circuit, picking
from .flow import usual_state
from .results import FeederState

# Currents that enter one region. Larger regions cost their cube, and smaller ones need more laws.
_REGION = 12
# A current's unit is this many times its size, which moves a voltage by about 1 per unit.
# Solvers hold a law as stiffly as the readings' slopes suggest, and would otherwise be too soft.
_SPAN = 15.0
_ZERO_SEQUENCE = 1e-3  # of the currents at an ungrounded bus: the size of their sum
_LEAST_VOLTAGE = 0.05  # per unit, across a leg that can be said to have a power


class Loading(NamedTuple):
    """A state in terms that hold on any version of a feeder; and as `x`, in those of `physics`."""

    powers: Any  # by leg
    source: complex
    shares: Any  # see `Reduced`
    physics: Any = None
    x: Any = None


class Reduced:
    """The real parts of `n` phasors, and then their imaginary parts.

    They are what the `legs` draw beyond their rated admittances, over their `scale`; the factor on
    the sources; `groups` shares by which whole groups of loads depart from the file; and those that
    `laws` tie to these. Among the last are the voltage across each of `pairs` of live nodes, and
    the current into each of `conductors` over its scale.
    """

    coordinates, parameters = RECTANGULAR, np.zeros(0)

    def __init__(self, grid: Circuit, pairs: Ints, conductors: Ints, groups: int) -> None:
        self.grid, self.legs, self.pairs, self.conductors = grid, live_legs(grid), pairs, conductors
        usual, count = usual_state(grid), len(grid.numbers)
        own = np.maximum(np.abs(usual.leg_powers[self.legs]), 1.0)
        is_kept, carried = _separators(grid, self.legs, own)
        self.kept = kept = np.flatnonzero(is_kept)
        self.source = len(self.legs)
        sizes = self.source + 1, groups, len(kept), len(kept), pairs.shape[1], len(conductors)
        self.starts = starts = np.cumsum(sizes)
        self.n, self.size = (n := int(starts[-1])), 2 * int(starts[-1])
        self.scale = np.ones(n)
        self.scale[: self.source], self.scale[starts[1] : starts[2]] = (
            _SPAN * own,
            _SPAN * carried[kept],
        )

        lower, upper = -sp.tril(grid.factor.L, -1, "csr"), grid.factor.U.tocsr()
        sums, leaving = _zero_sequences(grid, kept, lower)
        self.scale[starts[1] + np.flatnonzero(np.diff(sums.indptr))] *= _ZERO_SEQUENCE

        def variables(places: Ints, first: int) -> Any:
            return picking(np.where(places < 0, -1, places + first), n) @ _diagonal(self.scale)

        place, is_free = positions(kept, count), _diagonal(~is_kept * 1.0)
        kept_w, kept_v = variables(place, starts[1]), variables(place, starts[2])
        drawn = variables(positions(self.legs, len(grid.leg_y)), 0)
        kept_w = kept_w - picking(place, len(kept)) @ leaving @ kept_w[kept]
        w = _substituted(lower @ is_free, lower @ kept_w - grid.incidence.T @ drawn)
        is_within = grid.bus[entry_rows(upper)] == grid.bus[upper.indices]
        within, pivots = _part(upper, is_within), _diagonal(1 / upper.diagonal())
        inverse = _substituted(-pivots @ sp.triu(within, 1, "csr"), pivots)
        back = -inverse @ _part(upper, ~is_within)
        v = _substituted(back @ is_free, inverse @ (is_free @ w + kept_w) + back @ kept_v)
        used, unloaded = is_free @ v + kept_v, grid.voltages(np.zeros(len(grid.leg_y)))

        def with_source(matrix: Any, column: Any) -> Any:
            return matrix + _diagonal(column) @ picking(np.full(len(column), self.source), n)

        across = picking(pairs[0], count) - picking(pairs[1], count)
        by_legs = grid.leg_conductors.T.tocsr()[conductors]
        flows = grid.primitive[conductors] @ grid.ends
        flows = (flows + by_legs @ _diagonal(grid.leg_y) @ grid.incidence).tocsr()
        # A branch's current is a tiny difference of voltages, so its far one is never a variable.
        flows.sort_indices()
        is_far = grid.bus[flows.indices] == grid.bus[flows.indices[flows.indptr[entry_rows(flows)]]]
        currents = _part(flows, is_far) @ v + _part(flows, ~is_far) @ used + by_legs @ drawn
        self.scale[starts[4] :] = _SPAN * np.abs(usual.conductor_currents[conductors]).clip(1.0)
        gathered = w[kept] + sums @ (w - kept_w)[kept] + leaving @ kept_w[kept]
        blocks = [
            gathered,
            v[kept],
            with_source(across @ used, across @ unloaded),
            with_source(currents, flows @ unloaded - grid.conductor_forced[conductors]),
        ]
        tied = np.arange(starts[1], n)
        self._laws = picking(tied, n) - _diagonal(1 / self.scale[tied]) @ sp.vstack(blocks, "csr")
        self._given = self._laws[:, : starts[1]].tocsr()
        ends = leg_pairs(grid, self.legs)
        keys = pairs[0] * (count + 1) + pairs[1]
        self.across = starts[3] + keys.searchsorted(ends[0] * (count + 1) + ends[1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def laws(self) -> Rows:
        """Each is 0."""
        real, imaginary = self._laws.real, self._laws.imag
        return Rows(sp.block_array([[real, -imaginary], [imaginary, real]], format="csr"))

    @cached_property
    def labels(self) -> np.ndarray:
        feeder, grid = self.grid.feeder, self.grid
        nodes, elements = feeder._nodes, feeder._elements
        at = nodes.names[grid.bus] + "." + nodes.phase[grid.numbers].astype(str).astype(object)
        at, owners = np.append(at, "ground"), elements.names[elements.owner]
        turn = np.arange(len(owners)) - elements.owner.searchsorted(elements.owner) + 1
        conductors = owners + " " + turn.astype(str).astype(object)
        parts = [
            "current of " + conductors[feeder._legs.start[self.legs]],
            ["source", *(f"share {k + 1}" for k in range(self.starts[1] - self.starts[0]))],
            *(word + at[self.kept] for word in ("current beyond ", "drop at ")),
            "voltage from " + at[self.pairs[0]] + " to " + at[self.pairs[1]],
            "current into " + conductors[self.conductors],
        ]
        return np.concatenate([np.array(part, object) for part in parts])

    @cached_property
    def _factor(self) -> Any:
        return splu(self._laws[:, self.starts[1] :].tocsc())

    def phasors(self, x: Floats) -> Any:
        return (x[: self.n] + 1j * x[self.n : self.size]) * self.scale

    def completed(self, powers: Any, across: Any, source: complex, shares: Any) -> Any:
        """The variables, as phasors, when the live legs draw these powers at these voltages."""
        across = np.where(np.abs(across) > _LEAST_VOLTAGE, across, _LEAST_VOLTAGE)
        beyond = (powers / across).conj() - self.grid.leg_y[self.legs] * across
        given = np.concatenate([beyond / self.scale[: self.source], [source], shares])
        return np.append(
            given, self._factor.solve(-(self._given @ given)) if self.n > len(given) else []
        )

    def vector(self, state: Loading, steps: int = 15) -> Floats:
        if state.physics is self:
            return state.x
        across = (self.grid.incidence @ usual_state(self.grid).v)[self.legs] * state.source
        shares = np.resize(state.shares, self.starts[1] - self.starts[0])
        for _ in range(steps):
            z = self.completed(state.powers[self.legs], across, state.source, shares)
            across = z[self.across]
        return np.append(z.real, z.imag)

    def loading(self, x: Floats) -> Loading:
        z, powers = self.phasors(x), np.zeros(len(self.grid.leg_y), complex)
        across = z[self.across]
        powers[self.legs] = across * (z[: self.source] + self.grid.leg_y[self.legs] * across).conj()
        return Loading(
            powers, z[self.source], z[self.starts[0] : self.starts[1]], self, x[: self.size]
        )

    def state(self, x: Floats) -> FeederState:
        """It is linear in x, and meets Kirchhoff's laws exactly."""
        grid, z, beyond = self.grid, self.phasors(x), np.zeros(len(self.grid.leg_y), complex)
        beyond[self.legs] = z[: self.source]
        v = grid.voltages(beyond, z[self.source])
        return FeederState(grid, v, beyond + grid.leg_y * (grid.incidence @ v), z[self.source])


def live_legs(grid: Circuit) -> Ints:
    return np.flatnonzero(np.abs(grid.incidence @ usual_state(grid).v) > _LEAST_VOLTAGE)


def leg_pairs(grid: Circuit, legs: Ints) -> Ints:
    """The live nodes at the two ends of each, or -1."""
    nodes, own = np.append(grid.feeder._conductor_nodes, -1), grid.feeder._legs
    return grid.places[nodes[np.array([own.start[legs], own.end[legs]])]].astype(np.int64)


def _diagonal(values: Any) -> Any:
    own = np.arange(len(values) + 1)
    return sp.csr_array((values, own[:-1], own), shape=(len(values), len(values)))


def _part(matrix: Any, chosen: Bools) -> Any:
    part = sp.csr_array(
        (matrix.data * chosen, matrix.indices, matrix.indptr), matrix.shape, copy=True
    )
    part.eliminate_zeros()
    return part


def _substituted(step: Any, given: Any) -> Any:
    """The x with x = `step` x + `given`, where `step` is strictly triangular."""
    while step.nnz:
        given, step = given + step @ given, step @ step
    return given.tocsr()


def _zero_sequences(grid: Circuit, kept: Ints, lower: Any) -> tuple[Any, Any]:
    """At an ungrounded bus, the last current's variable is the tiny sum of all that leaves the bus.

    A trace of it that a law let slip would move all voltages. These pick the bus's other currents
    for that row: whole, and as far as they leave the bus.
    """
    bus = grid.bus[kept]
    last = positions(bus, grid.buses)[bus]  # of equal entries, the last is written last
    others = np.flatnonzero(grid.is_floating[kept] & (last != np.arange(len(kept))))
    sums, among = sparse(1.0, last[others], others, (len(kept),) * 2), lower[kept][:, kept]
    staying = np.ones(len(kept)) @ _part(among, bus[entry_rows(among)] == bus[among.indices])
    return sums, sums @ _diagonal(1 - staying)


def _separators(grid: Circuit, legs: Ints, sizes: Floats) -> tuple[Bools, Floats]:
    """By live node: whether it is at a bus between regions, and the load of a phase beyond it."""
    upper, at = grid.factor.U.tocoo(), grid.feeder._elements.bus[grid.feeder._legs.start[legs]]
    is_out, following = (
        grid.bus[upper.row] != grid.bus[upper.col],
        np.full(grid.buses, len(grid.bus)),
    )
    np.minimum.at(following, grid.bus[upper.row[is_out]], upper.col[is_out])
    parent, width = (
        np.append(grid.bus, -1)[following].tolist(),
        np.bincount(grid.bus, None, grid.buses),
    )
    ports, load = (
        np.bincount(at, None, grid.buses).tolist(),
        scatter(at, sizes, grid.buses).tolist(),
    )
    is_kept = np.zeros(grid.buses, bool)
    for bus in dict.fromkeys(grid.bus.tolist()):
        if parent[bus] >= 0:
            is_kept[bus] = ports[bus] >= _REGION
            ports[parent[bus]] += width[bus] if is_kept[bus] else ports[bus]
            load[parent[bus]] += load[bus]
    return is_kept[grid.bus], np.maximum(np.array(load)[grid.bus] / width[grid.bus], 1.0)
