"""Many power flows at once, each with a few equations that differ from the base case's.

They share the base case's factors, which Woodbury's identity corrects for those equations. Arrays
have one column for each flow. Their rows are the reactive equations and then the real ones, or the
magnitudes and then the angles. With a distributed slack, each island's amount follows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._network.physics.ac import Physics
from ..solvers.arrays import (
    Bools,
    Floats,
    Ints,
    entry_rows,
    row_maxima,
    scaled,
    scatter,
    selection,
    sparse,
)
from ..solvers.calculus import Evaluator, stack
from ..solvers.compiling import kernels_pay
from ..solvers.linalg import ManySolves

TOLERANCE = 1e-9  # of the usual power
_ROUNDING = 4e-15  # of a row's largest slope
_MOST_STEPS = 40
_SOLVES = 10  # that a flow usually takes


class Changes(NamedTuple):
    """How each flow differs. The first three are by bus, and the others list places and flows."""

    wanted: Any  # the constant injections
    holds: Bools  # the voltage
    is_dead: Bools
    ends: Ints  # branch ends at live buses that carry nothing, and their flows
    relieved: Ints  # buses that lose a load or a shunt, and their flows
    relief: Any  # what goes with the voltage of each of those, and with its square

    def among(self, kept: Bools) -> "Changes":
        place = np.cumsum(kept) - 1

        def renumbered(pairs: Ints) -> Ints:
            at, flows = pairs[:, kept[pairs[1]]]
            return np.array([at, place[flows]])

        wanted, holds, is_dead = (np.compress(kept, part, axis=1) for part in self[:3])
        return Changes(
            wanted,
            holds,
            is_dead,
            renumbered(self.ends),
            renumbered(self.relieved),
            self.relief[:, kept[self.relieved[1]]],
        )


Shared = Callable[[Floats, Ints], Floats]  # from amounts and their flows to real injections


class Compensated:
    def __init__(
        self, physics: Physics, x: Floats, holds: Bools, shares: Floats | None, count: int
    ) -> None:
        """x solves the base case. `shares` are each bus's of a distributed slack."""
        grid, n = physics.grid, physics.n
        self._physics, self._holds, self._admittances = physics, holds, physics.admittances()
        buses, ends = np.arange(n), np.arange(2 * grid.branches)
        rows = [physics.balances().take(np.append(n + buses, buses))]
        rows += [physics.reactive_flows(ends), physics.real_flows(ends)]
        slopes = Evaluator(stack(rows), x).at(x).jacobian
        is_free = ~np.append(holds, grid.is_slack)
        unit = selection(np.arange(2 * n), 2 * n)
        base = scaled(slopes[: 2 * n], 1.0 * is_free) + scaled(unit, 1.0 * ~is_free)
        # The equation of each bus's real power, or -1.
        self._real = np.where(grid.is_slack, -1, n + buses)
        self._balanced = grid.reference[: 0 if shares is None else None]
        if shares is not None:
            self._real[grid.reference] = 2 * n + np.arange(len(grid.reference))
            size = 2 * n + len(grid.reference)
            taken = sparse(-shares, self._real, grid.island, (size, len(grid.reference)))
            base = sp.hstack([sp.vstack([base, slopes[n + grid.reference]]), taken], "csr")
        self._lu, self.size = ManySolves(base, _SOLVES * count), base.shape[0]
        self._is_compiled = kernels_pay(base.nnz * count // 5)
        self._rounding = _ROUNDING * row_maxima(base)
        # What a change adds to an equation's slopes: by branch end, and by released bus.
        self._changes = sp.vstack([-slopes[2 * n :], (slopes[: 2 * n] - unit)[:n]], "csr")

    def solve(self, x: Floats, changes: Changes, shared: Shared, tolerance: float) -> Floats:
        """Each flow's state from the start x, or NaN where this simple iteration finds none."""
        scale = 1 / (tolerance * min(self._physics.grid.power_unit, 1.0) + self._rounding)
        steps, found = self._woodbury(changes), np.full(x.shape, np.nan)
        flows, is_open, last = np.arange(x.shape[1]), np.ones(x.shape[1], bool), None
        for _ in range(_MOST_STEPS):
            wanted = changes.wanted
            if len(self._balanced):
                wanted = wanted + shared(x[2 * self._physics.n :], flows)
            mismatch, worst = self._mismatch(x, wanted, changes, scale)
            if (done := is_open & (worst <= 1)).any():
                found[:, flows[done]] = x[:, done]
            is_open &= (worst > 1) & (worst < 1e14)
            if not is_open.any():
                break
            if 2 * is_open.sum() <= len(is_open):
                x, mismatch = (np.compress(is_open, a, axis=1) for a in (x, mismatch))
                last = last and tuple(np.compress(is_open, a, axis=1) for a in last)
                changes, steps = changes.among(is_open), steps.among(is_open)
                flows, is_open = flows[is_open], is_open[is_open]
            x, last = self._accelerated(x, steps(mismatch), last)
        return found

    def _woodbury(self, changes: Changes) -> "_Woodbury":
        physics, (ends, flows) = self._physics, changes.ends
        buses, count = physics.own[ends], len(physics.own)
        at, whose = np.nonzero((changes.holds != self._holds[:, None]) & ~changes.is_dead)
        reactive, real = ~changes.holds[buses, flows], self._real[buses] >= 0
        parts = [
            (buses[reactive], ends[reactive], flows[reactive]),
            (self._real[buses[real]], count + ends[real], flows[real]),
            (at, 2 * count + at, whose),
        ]
        equations, sources, owners = map(np.concatenate, zip(*parts, strict=True))
        signs = np.append(np.ones(len(owners) - len(at)), np.where(self._holds[at], 1.0, -1.0))
        rows = scaled(self._changes[sources], signs)
        return _Woodbury.of(self._lu, self.size, rows, equations, owners, changes.holds.shape[1])

    def missing(self, x: Floats, wanted: Any, changes: Changes) -> Floats:
        """What each bus must give beyond `wanted`, whether or not that is an equation."""
        physics, grid, n = self._physics, self._physics.grid, self._physics.n
        out, (ends, flows), (buses, whose) = np.empty(x.shape), changes.ends, changes.relieved
        voltages = self.phasors(x)
        if self._is_compiled:
            from .kernels import balances

            y = self._admittances
            balances(y.indptr, y.indices, y.data, voltages, wanted, out)
        else:
            powers = voltages * (self._admittances @ voltages).conj() - wanted
            out[:n], out[n : 2 * n] = powers.imag, powers.real

        def add(at: Any, powers: Any) -> None:
            np.add.at(out[:n], at, powers.imag)
            np.add.at(out[n : 2 * n], at, powers.real)

        if grid.load_by_vm.any() or grid.load_by_square.any():
            drawn = (grid.load_by_vm[:, None] + grid.load_by_square[:, None] * x[:n]) * x[:n]
            out[: 2 * n] += np.vstack([drawn.imag, drawn.real])
        vm = x[buses, whose]
        add((buses, whose), -(changes.relief[0] + changes.relief[1] * vm) * vm)
        own, other = (voltages[side[ends], flows] for side in (physics.own, physics.other))
        current = physics.y_own[ends] * own + physics.y_other[ends] * other
        add((physics.own[ends], flows), -own * current.conj())
        out[2 * n :] = out[n + self._balanced]
        return out

    def _mismatch(
        self, x: Floats, wanted: Any, changes: Changes, scale: Floats
    ) -> tuple[Floats, Floats]:
        """With the largest of each flow, times `scale`."""
        out, grid, n = self.missing(x, wanted, changes), self._physics.grid, self._physics.n
        out[n + np.flatnonzero(grid.is_slack)] = 0.0
        if self._is_compiled:
            from .kernels import masked

            return out, masked(out, changes.holds, changes.is_dead, scale)
        out[:n][changes.holds | changes.is_dead] = out[n : 2 * n][changes.is_dead] = 0.0
        return out, (np.abs(out) * scale[:, None]).max(axis=0)

    def phasors(self, x: Floats) -> Any:
        n = self._physics.n
        if self._is_compiled:
            from .kernels import phasors

            return phasors(x, n)
        return x[:n] * np.exp(1j * x[n : 2 * n])

    def _accelerated(self, x: Floats, step: Floats, last: Any) -> tuple[Floats, Any]:
        """Anderson's mix with the point before, which halves the steps of the harder flows."""
        if last is None:
            x = x - step
            return x, (x, step)
        if self._is_compiled:
            from .kernels import mixed

            plain, mix = mixed(x, step, *last)
            return mix, (plain, step)
        x, change = x - step, step - last[1]
        share = (change * step).sum(axis=0) / ((change * change).sum(axis=0) + 1e-300)
        return x - share * (x - last[0]), (x, step)


class _Woodbury(NamedTuple):
    """Solves with each flow's matrix: the base case's, with `rows` added to its `equations`."""

    lu: ManySolves
    rows: Any
    equations: Ints
    owners: Ints
    slots: Ints  # each row's place among those of its flow
    inverses: Floats

    @staticmethod
    def of(
        lu: ManySolves, size: int, rows: Any, equations: Ints, owners: Ints, count: int
    ) -> "_Woodbury":
        order, slots = np.argsort(owners, kind="stable"), np.zeros(len(owners), int)
        slots[order] = np.arange(len(order)) - owners[order].searchsorted(owners[order])
        distinct, which = np.unique(equations, return_inverse=True)
        units = np.zeros((size, len(distinct)))
        units[distinct, np.arange(len(distinct))] = 1.0
        products = rows @ lu.solve(units)[: rows.shape[1]]
        small = np.tile(np.eye(slots.max(initial=0) + 1), (count, 1, 1))
        i, j = np.nonzero(owners[:, None] == owners)
        small[owners[i], slots[i], slots[j]] += products[i, which[j]]
        small[~(np.abs(np.linalg.det(small)) > 1e-200)] = np.nan
        return _Woodbury(lu, rows, equations, owners, slots, np.linalg.inv(small))

    def among(self, kept: Bools) -> "_Woodbury":
        mine, place = np.flatnonzero(kept[self.owners]), np.cumsum(kept) - 1
        parts = self.rows[mine], self.equations[mine], place[self.owners[mine]], self.slots[mine]
        return _Woodbury(self.lu, *parts, self.inverses[kept])

    def __call__(self, sides: Floats) -> Floats:
        """This overwrites `sides`."""
        rows, row, own = self.rows, entry_rows(self.rows), np.zeros(self.inverses.shape[:2])
        products = rows.data * self.lu.solve(sides)[rows.indices, self.owners[row]]
        own[self.owners, self.slots] = scatter(row, products, len(self.owners))
        weights = np.einsum("kij,kj->ki", self.inverses, own)[self.owners, self.slots]
        np.subtract.at(sides, (self.equations, self.owners), weights)
        return self.lu.solve(sides)
