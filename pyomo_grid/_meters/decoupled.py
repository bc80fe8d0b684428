"""What a meter set can see, in the two halves of the decoupled model.

Branches get random weights, so that rank depends on where the meters are and not on coincidences
among impedances. A node after the last bus is the ground, to which state readings tie their bus.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from .._network.tables.grid import Grid, components
from ..solvers.arrays import Bools, Floats, Ints, Sparse, entry_rows, sparse
from .kinds import Half
from .placed import Meters

ZERO = 1e-7  # beside null vectors and residuals of size about 1
_SMALL = 2000  # entries of a matrix that is quicker dense


@dataclass(frozen=True, eq=False)
class HalfModel:
    """`rows` gives the reading behind each flow, each state and each injection, in that order."""

    grid: Grid
    flows: Ints  # branches
    states: Ints  # buses, like the next two
    injections: Ints
    held: Ints
    rows: Ints

    @staticmethod
    def of(meters: Meters, half: Half) -> "HalfModel":
        grid, none = meters.grid, np.zeros(0, int)
        found = {"flow": none, "state": none, "injection": none}
        for kind, rows in meters.by_kind():
            rows = rows[meters.is_read[rows]]
            if kind.partner:
                partners = meters.site[meters.of_kind(kind.partner) & meters.is_read]
                rows = rows[np.isin(meters.site[rows], partners)]
            if kind.half == half and kind.role in found:
                found[kind.role] = np.concatenate([found[kind.role], rows])
        flows, states, injections = (meters.site[rows] for rows in found.values())
        held = grid.references_without(states) if half == "angle" else none
        rows = np.concatenate(list(found.values()))
        return HalfModel(grid, flows % max(grid.branches, 1), states, injections, held, rows)

    def among(self, kept: Bools) -> "HalfModel":
        """With only the readings that a mask over `rows` keeps."""
        flows, states, injections = np.split(kept, np.cumsum([len(self.flows), len(self.states)]))
        sites = self.flows[flows], self.states[states], self.injections[injections]
        return HalfModel(self.grid, *sites, self.held, self.rows[kept])

    def matrix(self, label: Ints) -> Sparse:
        """The readings as functions of the level of each group of buses with one label.

        The ground's label comes last, and its column is empty.
        """
        grid, flows, states = self.grid, len(self.flows), len(self.states)
        starts, ends = label[grid.start], label[grid.end]
        crossing = np.flatnonzero(starts != ends)
        weights = _weights(grid.branches)[crossing]
        outflow = sparse(
            np.concatenate([weights, -weights, weights, -weights]),
            np.concatenate([grid.start[crossing]] * 2 + [grid.end[crossing]] * 2),
            np.concatenate([starts[crossing], ends[crossing], ends[crossing], starts[crossing]]),
            (grid.buses, label.max() + 1),
        )[self.injections]
        seeing = np.flatnonzero((starts != ends)[self.flows])
        rows = np.concatenate(
            [seeing, seeing, flows + np.arange(states), flows + states + entry_rows(outflow)]
        )
        across = self.flows[seeing]
        columns = np.concatenate(
            [starts[across], ends[across], label[self.states], outflow.indices]
        )
        signs = np.repeat([1.0, -1.0, 1.0], [len(seeing), len(seeing), states])
        moving = columns != label[-1]
        values = np.append(signs, outflow.data)[moving]
        count = flows + states + len(self.injections)
        return sparse(values, rows[moving], columns[moving], (count, outflow.shape[1]))

    def joined(self, branches: Bools | Ints, tied: Ints) -> Ints:
        """For each bus and the ground, a label shared across these branches and ties."""
        grid, tied = self.grid, np.append(tied, self.held)
        starts = np.concatenate([grid.start[branches], tied])
        ends = np.concatenate([grid.end[branches], np.full(len(tied), grid.buses)])
        return components(grid.buses + 1, starts, ends)

    @cached_property
    def checked(self) -> Ints:
        """Labels like `parts`, joined only by readings that others plainly check."""
        grid, start, end = self.grid, self.grid.start, self.grid.end
        meters = np.bincount(self.flows, minlength=grid.branches)
        known, ties = meters > 0, np.bincount(self.states, minlength=grid.buses)
        has_sum = np.bincount(self.injections, minlength=grid.buses) > 0
        gaps = np.bincount(np.append(start[~known], end[~known]), minlength=grid.buses)
        # An injection and the flows around it check each other; so do two across one gap.
        bridged = ~known & (has_sum & (gaps == 1))[start] & (has_sum & (gaps == 1))[end]
        closed = has_sum & (gaps == 0)
        closed[start[bridged]] = closed[end[bridged]] = True
        sure = bridged | (meters > 1) | (known & (closed[start] | closed[end]))
        between = known & (ties[start] > 0) & (ties[end] > 0)
        ties[start[between]] = ties[end[between]] = 2
        return self.joined(sure | between, np.flatnonzero(ties > 1))

    def are_fixed_by(self, label: Ints) -> bool:
        """Whether every reading lies within one group of buses, or ties one to the ground."""
        grid = self.grid
        crossing = label[grid.start] != label[grid.end]
        ends = np.append(grid.start[crossing], grid.end[crossing])
        loose = crossing[self.flows].any() or (label[self.states] != label[-1]).any()
        return not (loose or np.isin(self.injections, ends).any())

    @cached_property
    def parts(self) -> Ints:
        """For each bus and the ground, a label shared by all that flows and states tie together."""
        return self.joined(self.flows, self.states)

    @cached_property
    def reduced(self) -> Sparse:
        """The injections as functions of each part's level; the grounded part's column is empty."""
        none = self.flows[:0]
        sums = replace(self, flows=none, states=none, injections=np.unique(self.injections))
        matrix = sums.matrix(self.parts)
        return matrix[np.diff(matrix.indptr) > 0]

    def null_vectors(self, count: int = 2) -> Floats:
        """Random changes of the state, one per column, that no meter would notice."""
        from scipy.sparse.linalg import splu

        grid = self.grid
        if self._injections_suffice() or (self.parts == self.parts[-1]).all():
            return np.zeros((grid.buses, count))
        matrix, parts = self.reduced, self.parts
        m, n = matrix.shape
        levels = np.random.default_rng(1).standard_normal((n, count))
        levels[parts[-1]] = 0.0
        if m and m * n <= _SMALL:
            levels -= np.linalg.lstsq(matrix.toarray(), matrix @ levels, rcond=1e-11)[0]
        elif m:
            # Each solve multiplies a singular direction by d^2 / (d^2 + s^2): 1 only where s = 0.
            d = 1e-10
            tableau = sp.block_array(
                [[d * sp.eye_array(n), matrix.T], [matrix, -d * sp.eye_array(m)]]
            )
            lu = splu(tableau.tocsc())
            for _ in range(3):
                levels = lu.solve(np.vstack([d * levels, np.zeros((m, count))]))[:n]
        return levels[parts[:-1]]

    def is_seen_twice(self) -> bool:
        """Whether two separate sets of readings see everything, so that none is critical."""
        grid = self.grid
        anchors = np.bincount(
            grid.island[np.concatenate([self.states, self.held, self.held])],
            minlength=len(grid.reference),
        )
        return bool(anchors.min() >= 2 and self._injections_suffice() and self._flows_span())

    def _flows_span(self) -> bool:
        grid = self.grid
        if grid.is_covered_by(self.flows):
            return True
        labels = components(grid.buses, grid.start[self.flows], grid.end[self.flows])
        return bool(labels.max() < len(grid.reference))

    def _injections_suffice(self) -> bool:
        """Injections at all buses but one of each island, and one tie to the ground."""
        grid, count = self.grid, len(self.grid.reference)
        unmetered = np.ones(grid.buses, bool)
        unmetered[self.injections] = False
        grounded = np.bincount(
            grid.island[np.concatenate([self.states, self.held])], minlength=count
        )
        return bool(
            grounded.all() and (np.bincount(grid.island[unmetered], minlength=count) <= 1).all()
        )


@lru_cache(1)
def _weights(branches: int) -> Floats:
    return np.random.default_rng(0).uniform(0.5, 1.5, branches)


Halves = tuple[HalfModel, HalfModel]


def halves(meters: Meters) -> Halves:
    return HalfModel.of(meters, "angle"), HalfModel.of(meters, "magnitude")
