"""The AC physics, written once.

Every power is a fixed combination of |V|^2 at each bus and of the real and imaginary parts of
V_from conj(V_to) on each branch. Only those products depend on the coordinates.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...solvers.arrays import Floats, Ints, Sparse, selection, sparse, stacked, with_values
from ...solvers.calculus import Rows, Terms, square
from ..tables.fields import CURRENT, MVA, MW
from ..tables.grid import Grid
from . import formulas
from .formulas import POLAR, Coordinates
from .unwrapping import unwound

_NONE = np.zeros(0, int)


class Physics:
    """Quantities as `Rows` of x = [a, b, moving taps, moving shunts, `parameters`].

    Branch ends are numbered from ends first, then to ends. In rectangular coordinates each
    island is turned so that its reference bus lies on the real axis.
    """

    def __init__(
        self,
        grid: Grid,
        coordinates: Coordinates = POLAR,
        taps: Ints = _NONE,
        shunts: Ints = _NONE,
        unknown: Ints = _NONE,
    ) -> None:
        self.grid, self.coordinates, self.taps, self.shunts = grid, coordinates, taps, shunts
        n = self.n = grid.buses
        impedance = 1 / grid.series[unknown]
        # The `unknown` branches' taps, resistances and reactances, as the case has them.
        self.parameters = np.concatenate([grid.tap[unknown], impedance.real, impedance.imag])
        self.unknown, self.size = unknown, 2 * n + len(taps) + len(shunts) + 3 * len(unknown)
        self.own = np.concatenate([grid.start, grid.end])
        self.other = np.concatenate([grid.end, grid.start])
        self._frame = np.zeros(n) if coordinates.polar else grid.frame
        # A moving tap divides the from voltage instead of sitting in the admittances.
        ratio = grid.tap.copy()
        ratio[taps] = 1.0
        turn = ratio * np.exp(1j * grid.shift)
        self.y_own = np.concatenate(
            [(grid.series + grid.from_shunt) / ratio**2, grid.series + grid.to_shunt]
        )
        self.y_other = np.concatenate([-grid.series / turn.conj(), -grid.series / turn])

    def state(self, vm: Floats, va: Floats) -> Floats:
        """The first 2n variables."""
        if self.coordinates.polar:
            return np.concatenate([vm, va])
        return np.concatenate(POLAR.phasor(np, vm, va - self._frame))

    def voltages(self, x: Floats, near: Floats) -> tuple[Floats, Floats]:
        """Magnitudes, and angles that start from the turn closest to `near`."""
        a, b = x[: self.n], x[self.n : 2 * self.n]
        if self.coordinates.polar:
            vm, va = np.abs(a), b + np.pi * (a < 0)
        else:
            vm, va = np.hypot(a, b), formulas.angle_near(np, a, b, near, self._frame)
        return vm, unwound(self.grid, va, near)

    def real_flows(self, ends: Ints) -> Rows:
        return self._powers.take(ends)

    def reactive_flows(self, ends: Ints) -> Rows:
        return self._powers.take(len(self.own) + self.n + ends)

    def real_injections(self, buses: Ints) -> Rows:
        return self._powers.take(len(self.own) + buses)

    def reactive_injections(self, buses: Ints) -> Rows:
        return self._powers.take(2 * len(self.own) + self.n + buses)

    def metered_injections(self, buses: Ints, reactive: bool) -> Rows:
        """As a meter at the bus sees them: less what a ward there draws."""
        grid, wards = self.grid, self.grid.ward_branches
        rows = (self.reactive_injections if reactive else self.real_injections)(buses)
        if len(wards):
            flows = (self.reactive_flows if reactive else self.real_flows)(wards)
            rows += flows.mixed(selection(grid.start[wards], self.n, -1.0).T.tocsr()[buses])
        if grid.ward_shunt.any():
            drawn = -grid.ward_shunt.imag if reactive else grid.ward_shunt.real
            rows += self.squared_magnitudes(buses).times(-drawn[buses])
        return rows

    def balances(self) -> Rows:
        """Real, then reactive: what each bus's generation less its constant load must be."""
        grid, buses = self.grid, np.arange(self.n)
        rows = self._powers.take(len(self.own) + np.append(buses, buses + len(self.own) + self.n))
        for part, law in (
            (grid.load_by_vm, self.magnitudes),
            (grid.load_by_square, self.squared_magnitudes),
        ):
            if part.any():
                rows += law(np.tile(buses, 2)).times(np.append(part.real, part.imag))
        return rows

    def cut_flows(self, cuts: Sparse, reactive: bool) -> Rows:
        """Sums over the branch ends, and then over the buses' |V|^2 times a complex power."""
        ends, squares = cuts[:, : len(self.own)].real, cuts[:, len(self.own) :]
        flows = (self.reactive_flows if reactive else self.real_flows)(np.arange(len(self.own)))
        drawn = sp.csr_array(squares.imag if reactive else squares.real)
        return flows.mixed(sp.csr_array(ends)) + Rows.of(self.size, self._square_terms(drawn))

    def admittances(self) -> Sparse:
        """The bus admittance matrix."""
        buses = np.arange(self.n)
        places = (
            np.concatenate([self.own, self.own, buses]),
            np.concatenate([self.own, self.other, buses]),
        )
        return sp.csr_array(
            (np.concatenate([self.y_own, self.y_other, self.grid.shunt]), places), (self.n, self.n)
        )

    def complex_powers(self, x: Floats) -> tuple[Any, Any]:
        """The value of the power into each branch end, and of each bus's injection."""
        real, reactive = np.split(self._powers(x), 2)
        flows, injections = np.split(real + 1j * reactive, [len(self.own)])
        return flows, injections

    def magnitudes(self, buses: Ints) -> Rows:
        if self.coordinates.polar:
            return Rows(selection(buses, self.size))
        return self._single(self.coordinates.magnitude, self._columns(buses))

    def squared_magnitudes(self, buses: Ints) -> Rows:
        pick = selection(buses, self.n)
        return Rows.of(self.size, self._square_terms(pick))

    def angles(self, buses: Ints, centre: Floats) -> Rows:
        return self._single(
            self.coordinates.angle, self._columns(buses), centre, self._frame[buses]
        )

    def current_magnitudes(self, ends: Ints, rounding: Any = 0.0, exact_at: Any = 0.0) -> Rows:
        """Rounded off near zero, and raised so that they are still right at 0 or `exact_at`."""
        # No current is known more exactly than the difference of two voltages.
        rounding = np.maximum(rounding, 1e-14 * np.abs(self.y_other[ends]))
        offset = exact_at - exact_at**2 / np.hypot(exact_at, rounding)
        return self._at_ends(self.coordinates.current_magnitude, ends, rounding, offset)

    def current_angles(self, ends: Ints, centre: Floats) -> Rows:
        frame = self._frame[self.own[ends]]
        return self._at_ends(self.coordinates.current_angle, ends, centre, frame)

    def current_parts(self, ends: Ints, angle: Floats, scale: Any, offset: Floats) -> Rows:
        """offset + scale times the current's part in the direction of `angle`."""
        turned = angle - self._frame[self.own[ends]]
        data = scale * np.cos(turned), scale * np.sin(turned), offset
        return self._at_ends(self.coordinates.current_part, ends, *data)

    def loadings(self, branches: Ints, kinds: Ints | None = None) -> Rows:
        """|S|^2 at the branches' from ends, then at their to ends. Polar only.

        Where `kinds`, by end and branch, say so, it is the square of the current or of P.
        """
        count, terms = len(branches), []
        kinds = np.full((2, count), MVA) if kinds is None else kinds
        moving, plain = np.isin(branches, self.taps), (kinds == MVA).all(axis=0)
        flags = np.stack([kinds == CURRENT, kinds != MW], axis=1).reshape(4, count) * 1.0
        for formula, is_tapped, is_plain in (
            (formulas.loading, False, True),
            (formulas.tapped_loading, True, True),
            (formulas.untapped_weighted_loading, False, False),
            (formulas.weighted_loading, True, False),
        ):
            if not len(at := np.flatnonzero((moving == is_tapped) & (plain == is_plain))):
                continue
            mine = branches[at]
            columns = self._end_columns(mine)
            if is_tapped:
                columns = np.vstack([columns, 2 * self.n + self.taps.searchsorted(mine)])
            weights = selection(np.concatenate([at, count + at]), 2 * count).T.tocsr()
            data = *self._y(mine), *self._y(mine + self.grid.branches)
            more = () if is_plain else tuple(flags[:, at])
            terms.append(Terms(formula, columns, weights, (*data, *more)))
        return Rows(sp.csr_array((2 * count, self.size)), tuple(terms))

    @cached_property
    def _powers(self) -> Rows:
        """Real flows, real injections, reactive flows, reactive injections."""
        grid, n, count, taps = self.grid, self.n, self.grid.branches, self.taps
        ends, branch = np.arange(2 * count), np.tile(np.arange(count), 2)
        moving = np.isin(branch, taps)
        # S = conj(y_own) |V|^2 + conj(y_other) (real +- j imaginary)
        own, mutual = self.y_own.conj(), self.y_other.conj()
        turned = mutual * np.repeat([1j, -1j], count)

        def weights(width: int, *parts: tuple[Ints, Ints, Any], at_bus: Any = ()) -> Sparse:
            """Each (end, product, coefficient) counts in the end's flow and its bus's injection."""
            parts += tuple((2 * count + self.own[e], j, a) for e, j, a in parts) + at_bus
            rows, columns, values = (np.concatenate(p) for p in zip(*parts, strict=True))
            places = rows.astype(np.int32), columns.astype(np.int32)
            both = sp.csr_array((values, places), (2 * count + n, width))
            halves = both.data.real, both.data.imag
            return stacked([with_values(both, half) for half in halves], width)

        shunt = grid.shunt.conj()
        shunt[self.shunts] = shunt[self.shunts].real
        known = ~np.isin(branch, self.unknown)
        plain, fixed = ends[known & ~(moving & (ends < count))], ends[known & ~moving]
        buses = np.arange(n)
        squares = weights(
            n, (plain, self.own[plain], own[plain]), at_bus=((2 * count + buses, buses, shunt),)
        )
        crosses = weights(
            2 * count,
            (fixed, branch[fixed], mutual[fixed]),
            (fixed, count + branch[fixed], turned[fixed]),
        )
        terms = [
            self._square_terms(squares),
            Terms(
                self.coordinates.cross,
                self._end_columns(np.arange(count)),
                crosses,
                twin=self.coordinates.cross_twin,
            ),
        ]
        if k := len(taps):
            both, place = ends[moving], np.tile(np.arange(k), 2)
            products = weights(
                3 * k,
                (taps, place[:k], own[taps]),
                (both, k + place, mutual[both]),
                (both, 2 * k + place, turned[both]),
            )
            columns = np.vstack([self._end_columns(taps), 2 * n + place[:k]])
            terms.append(Terms(formulas.tapped_products, columns, products))
        if k := len(self.shunts):
            rows = 4 * count + n + self.shunts
            columns = np.vstack([self.shunts, 2 * n + len(taps) + np.arange(k)])
            terms.append(
                Terms(
                    formulas.shunt_power,
                    columns,
                    sparse(-1.0, rows, range(k), (squares.shape[0], k)),
                )
            )
        if k := len(mine := ends[~known]):
            place = np.arange(k)
            powers = weights(2 * k, (mine, place, np.ones(k)), (mine, k + place, np.full(k, 1j)))
            terms.append(self._on_unknown(self.coordinates.power, mine, powers))
        return Rows.of(self.size, *terms)

    def _at_ends(self, formula: Any, ends: Ints, *data: Floats) -> Rows:
        """A formula of each end's two voltages and admittances."""
        is_unknown = np.isin(ends % max(self.grid.branches, 1), self.unknown)
        if not is_unknown.any():
            return self._single(formula, self._end_columns(ends), *self._y(ends), *data)
        mine, others = np.flatnonzero(is_unknown), np.flatnonzero(~is_unknown)
        spread = selection(mine, len(ends)).T.tocsr()
        terms = self._on_unknown(formula, ends[mine], spread, *(d[mine] for d in data))
        known = self._at_ends(formula, ends[others], *(d[others] for d in data))
        return known.mixed(selection(others, len(ends)).T.tocsr()) + Rows.of(self.size, terms)

    def _on_unknown(self, formula: Any, ends: Ints, weights: Sparse, *data: Floats) -> Terms:
        grid, count = self.grid, len(self.unknown)
        branch, is_from = ends % grid.branches, ends < grid.branches
        own = self.size - count * np.arange(3, 0, -1)[:, None] + self.unknown.searchsorted(branch)
        shunt = np.append(grid.from_shunt, grid.to_shunt)[ends]
        turn = np.where(is_from, 1, -1) * grid.shift[branch]
        data = is_from * 1.0, shunt.real, shunt.imag, np.cos(turn), np.sin(turn), *data
        columns = np.vstack([self._end_columns(ends), own])
        return Terms(formulas.OnUnknownBranch(formula), columns, weights, data)

    def _square_terms(self, weights: Sparse) -> Terms:
        """`weights` @ |V|^2."""
        if self.coordinates.polar:
            return Terms(square, np.arange(self.n)[None], weights)
        return Terms(formulas.squared_phasor, self._columns(np.arange(self.n)), weights)

    def _columns(self, buses: Ints) -> Ints:
        return np.vstack([buses, self.n + buses]).astype(np.intp)

    def _end_columns(self, ends: Ints) -> Ints:
        return np.vstack([self._columns(self.own[ends]), self._columns(self.other[ends])])

    def _y(self, ends: Ints) -> tuple[Floats, ...]:
        own, other = self.y_own[ends], self.y_other[ends]
        return own.real, own.imag, other.real, other.imag

    def _single(self, formula: Any, columns: Ints, *data: Floats) -> Rows:
        count = columns.shape[1]
        return Rows.of(self.size, Terms(formula, columns, selection(np.arange(count), count), data))
