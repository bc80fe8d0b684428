"""A feeder's live nodes and their admittances, in per unit of each bus's own base."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import (
    breadth_first_order,
    connected_components,
    depth_first_order,
    dijkstra,
)
from scipy.sparse.linalg import splu

from .._errors import InputError
from ..solvers.arrays import Bools, Floats, Ints, positions, scatter, sparse

_LEAST_VA = 1e3  # the base of a feeder whose loads are smaller, or 0
_LEAK = 1e-6  # per unit: the least that a leg conducts, so that it holds a floating neutral


def picking(places: Ints, size: int) -> Any:
    """The matrix whose row k picks entry `places[k]` of a vector, or nothing for -1."""
    rows = np.flatnonzero(places >= 0)
    return sparse(1.0, rows, places[rows], (len(places), size))


class Tree(NamedTuple):
    """By bus: its turn on a walk down each lateral, and how many buses lie beyond it."""

    rank: Ints
    size: Ints  # with itself
    parent: Ints

    def are_beyond(self, buses: Ints, first: Any) -> Bools:
        turns = self.rank[buses] - self.rank[first]
        return (turns >= 0) & (turns < self.size[first])


class Circuit:
    """Kirchhoff's law is `y` v = `forced` e - `incidence`' j, where e scales the sources.

    `y` holds each leg's rated admittance `leg_y`, and j is what a leg draws beyond that. `numbers`
    are the live nodes, from the feeder's ends to its source: in that order `y` factors without
    fill. The base of power is a usual leg's.
    """

    def __init__(self, feeder: Any) -> None:
        nodes, elements, legs = feeder._nodes, feeder._elements, feeder._legs
        self.feeder, sizes = feeder, np.abs(legs.powers)
        usual = max(np.median(sizes[sizes > 0]) if sizes.any() else 0.0, _LEAST_VA)
        self.base_mva, self.power_unit = usual / 1e6, max(sizes.sum() / usual, 1.0)
        volts = 1e3 * nodes.kv[elements.bus]
        self.leg_volts = volts[legs.start]
        self.leg_scale = self.leg_volts**2 / usual  # from siemens
        is_load = elements.kinds[legs.element] == "load"
        self.leg_y = is_load * legs.powers.conj() / legs.rated**2 * self.leg_scale
        self.leg_y[np.abs(self.leg_y) < _LEAK] = _LEAK

        scale = volts.copy()
        taps = feeder._taps
        for k in np.flatnonzero(taps.ratio != taps.given):
            scale[elements.conductors(taps.element[k], taps.winding[k])] *= (
                taps.given[k] / taps.ratio[k]
            )
        primitive = elements.given
        if feeder._switched:
            is_same, is_on = (a[elements.owner] for a in (elements.is_on, feeder._is_on))
            is_same = is_same == is_on
            primitive = sp.diags_array(is_same * 1.0) @ primitive
            primitive += sp.diags_array((is_on & ~is_same) * 1.0) @ elements.closed
        primitive = sp.diags_array(scale / usual) @ primitive @ sp.diags_array(scale)
        self.conductor_forced = elements.forced * volts / usual
        count = len(elements.owner)
        self.leg_conductors = (picking(legs.start, count) - picking(legs.end, count)).tocsr()

        ends = picking(feeder._conductor_nodes, len(nodes.bus))
        incidence = self.leg_conductors @ ends
        y = (
            ends.T @ primitive @ ends + incidence.T @ sp.diags_array(self.leg_y) @ incidence
        ).tocsr()
        self.numbers = self._live_nodes(y, ends.T @ self.conductor_forced != 0)
        self.places = np.append(positions(self.numbers, len(nodes.bus)), -1)  # the last is ground
        self.bus, self.buses = nodes.bus[self.numbers], len(nodes.names)
        self.ends = picking(self.places[feeder._conductor_nodes], len(self.numbers))
        self.primitive, self.incidence = (
            primitive.tocsr(),
            (self.leg_conductors @ self.ends).tocsr(),
        )
        self.y = y[self.numbers][:, self.numbers].tocsc()
        self.forced = self.ends.T @ self.conductor_forced
        self.leg_is_live = np.diff(self.incidence.indptr) > 0
        self.kept: dict[str, Any] = {}

    def _live_nodes(self, y: Any, is_fed: Any) -> Ints:
        bus, joined = self.feeder._nodes.bus, y.tocoo()
        if not is_fed.any():
            raise InputError(f"{self.feeder.source}: no voltage source is in service")
        # OpenDSS leaves a trace of admittance in what is open.
        is_real = np.abs(joined.data) > 1e-9 * np.abs(joined.diagonal()[joined.row]).clip(max=1.0)
        row, column, count = joined.row[is_real], joined.col[is_real], bus.max() + 1
        label = connected_components(sparse(1.0, row, column, y.shape), directed=False)[1]
        live = np.flatnonzero(np.isin(label, label[is_fed]))
        fed = np.unique(bus[is_fed])
        starts, ends = np.append(bus[row], 0 * fed + count), np.append(bus[column], fed)
        graph = sparse(1.0, starts, ends, (count + 1, count + 1))
        rank = positions(breadth_first_order(graph, count, False, False), count + 1)
        return live[np.argsort(-rank[bus[live]], kind="stable")]

    def __reduce__(self) -> Any:
        return getattr, (self.feeder, "_grid")

    @cached_property
    def is_floating(self) -> Bools:
        """The live nodes that only legs hold, or whose voltage level has no grounded winding."""
        y, kv = (self.ends.T @ self.primitive @ self.ends).tocoo(), self.feeder._nodes.kv[self.bus]
        level = np.abs(kv[y.row] / kv[y.col] - 1) < 1e-6
        row, column, values = y.row[level], y.col[level], y.data[level]
        label = connected_components(sparse(1.0, row, column, y.shape), directed=False)[1]
        real, imaginary = (
            scatter(label[row], part, len(kv)) for part in (values.real, values.imag)
        )
        load = scatter(label, np.abs(self.incidence).T @ np.abs(self.leg_y), len(kv))
        return (np.hypot(real, imaginary) <= np.maximum(load, 1.0))[label]

    @cached_property
    def factor(self) -> Any:
        try:
            return splu(self.y, "NATURAL", 0.0, relax=1, options={"SymmetricMode": True})
        except RuntimeError:
            raise InputError(
                f"{self.feeder.source}: a part of the feeder has no path to ground"
            ) from None

    @cached_property
    def _spread(self) -> Any:
        return self.incidence.T.tocsr()

    def voltages(self, beyond: Any, source: complex = 1.0) -> Any:
        """When the legs draw these currents beyond their rated admittances'."""
        return self.factor.solve(self.forced * source - self._spread @ beyond)

    def conductor_currents(self, v: Any, legs: Any, source: Any = 1.0) -> Any:
        """Into each conductor, from the voltages and the legs' whole currents."""
        forced = np.multiply.outer(self.conductor_forced, source)
        return self.primitive @ (self.ends @ v) + self.leg_conductors.T @ legs - forced

    @cached_property
    def at_sources(self) -> tuple[Any, Any, Any]:
        """For the sources' conductors: the maps to their voltages and currents, and the forced."""
        elements = self.feeder._elements
        mine = np.flatnonzero(elements.kinds[elements.owner] == "vsource")
        return self.ends[mine], self.primitive[mine] @ self.ends, self.conductor_forced[mine]

    @cached_property
    def tree(self) -> Tree:
        joined, count = self.y.tocoo(), self.buses
        graph = sparse(1.0, self.bus[joined.row], self.bus[joined.col], (count, count))
        order, parent = depth_first_order(graph, self.bus[-1], False)
        size, parents = [1] * count, parent.tolist()
        for bus in order[:0:-1].tolist():
            size[parents[bus]] += size[bus]
        return Tree(positions(order, count), np.array(size), parent)

    @cached_property
    def distances(self) -> Floats:
        """Of each bus from a source, in km along the closed lines."""
        elements, is_on = self.feeder._elements, self.feeder._is_on
        first = elements.bus[elements.owner.searchsorted(elements.owner)]
        mine = np.flatnonzero(is_on[elements.owner] & (elements.bus != first))
        mine = mine[np.argsort(elements.km[elements.owner[mine]], kind="stable")]
        mine = mine[np.unique(first[mine] * self.buses + elements.bus[mine], return_index=True)[1]]
        km = elements.km[elements.owner[mine]] + 1e-12  # a length of 0 would be no edge
        graph = sparse(km, first[mine], elements.bus[mine], (self.buses, self.buses))
        found = dijkstra(graph, False, np.unique(self.bus[self.forced != 0]), min_only=True)
        return np.where(np.isfinite(found), found.round(7), np.nan)
