"""Many power flows at once, each with up to four equations that differ from the base case's.

They share the base case's factors, which Woodbury's identity corrects for those equations. Arrays
have one column for each flow; their rows are the reactive equations and then the real ones, or the
magnitudes and then the angles.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._network.physics.ac import Physics
from ..solvers.arrays import Floats, Ints, entry_rows, row_maxima, scaled, scatter, selection
from ..solvers.calculus import Evaluator, stack
from ..solvers.linalg import ManySolves

_TOLERANCE, _ROUNDING = 1e-9, 4e-15  # of the usual power; of a row's largest slope
_MOST_STEPS = 40
_SOLVES = 10  # that a flow usually takes


class Edits(NamedTuple):
    """For each flow: two branch ends that carry nothing, a bus that no longer holds its voltage,
    and a bus that loses some power. -1 is none.
    """

    ends: Ints
    released: Ints
    bus: Ints
    lost: Any

    def among(self, kept: Any) -> "Edits":
        return Edits(*(part[..., kept] for part in self))


class Compensated:
    def __init__(self, physics: Physics, x: Floats, wanted: Any, count: int) -> None:
        """x solves the base case, in which the buses get the constant injections `wanted`."""
        grid, n = physics.grid, physics.n
        self._physics, self._x, self._wanted = physics, x, wanted[:, None]
        self._admittances, buses = physics.admittances(), np.arange(n)
        self._is_free = ~np.append(grid.holds_voltage, grid.is_slack)
        ends = np.arange(2 * grid.branches)
        rows = [physics.balances().take(np.append(n + buses, buses))]
        rows += [physics.reactive_flows(ends), physics.real_flows(ends)]
        slopes = Evaluator(stack(rows), x).at(x).jacobian
        held = selection(np.arange(2 * n), 2 * n, 1.0 * ~self._is_free)
        base = scaled(slopes[: 2 * n], 1.0 * self._is_free) + held
        self._lu = ManySolves(base, _SOLVES * count)
        self._allowed = _TOLERANCE * min(grid.power_unit, 1.0) + _ROUNDING * row_maxima(base)
        # What an edit adds to an equation's slopes: by branch end, by released bus, and nothing.
        parts = [-slopes[2 * n :], (slopes[: 2 * n] - held)[:n], sp.csr_array((1, 2 * n))]
        self._changes = sp.vstack(parts, "csr")

    def solve(self, edits: Edits) -> Floats:
        """Each flow's state, or NaN where this simple iteration does not find it."""
        equations, sources = self._edited(edits)
        count, size = equations.shape[1], len(self._x)
        units = np.zeros((4, size, count))
        units[np.arange(4)[:, None], equations, np.arange(count)] = 1.0
        units = np.array([self._lu.solve(unit) for unit in units])
        changes = self._changes[sources.ravel()]
        small = np.array([_own_products(changes, unit) for unit in units]).T + np.eye(4)
        small[~(np.abs(np.linalg.det(small)) > 1e-200)] = np.nan
        inverses = np.linalg.inv(small)

        found, open_ = np.full((size, count), np.nan), np.arange(count)
        x, last = np.repeat(self._x[:, None], count, axis=1), None
        for _ in range(_MOST_STEPS):
            mismatch = self._mismatch(x, edits)
            worst = (np.abs(mismatch) / self._allowed[:, None]).max(axis=0)
            going = (worst > 1) & (worst < 1e14) & (open_ >= 0)
            done = (worst <= 1) & (open_ >= 0)
            found[:, open_[done]], open_[~going] = x[:, done], -1
            if not going.any():
                break
            if 4 * going.sum() <= 3 * len(going):
                x, mismatch, units, sources, open_ = (
                    np.compress(going, a, axis=-1) for a in (x, mismatch, units, sources, open_)
                )
                last = last and tuple(np.compress(going, a, axis=-1) for a in last)
                edits, inverses = edits.among(going), inverses[going]
                changes = self._changes[sources.ravel()]
            step = self._lu.solve(mismatch)
            weights = np.einsum("kij,jk->ik", inverses, _own_products(changes, step))
            step -= np.einsum("ink,ik->nk", units, weights)
            x, last = _accelerated(x - step, step, last)
        return found

    def _edited(self, edits: Edits) -> tuple[Ints, Ints]:
        """The four equations of each flow that differ, and their rows of `_changes`."""
        physics, count = self._physics, len(self._physics.own)
        buses = np.append(physics.own, 0)[edits.ends]
        equations = np.vstack([buses, physics.n + buses])
        matters = np.tile(edits.ends >= 0, (2, 1)) & self._is_free[equations]
        nothing = self._changes.shape[0] - 1
        sources = np.where(matters, np.vstack([edits.ends, count + edits.ends]), nothing)
        at = edits.released >= 0
        equations[0, at], sources[0, at] = edits.released[at], 2 * count + edits.released[at]
        return equations, sources

    def _mismatch(self, x: Floats, edits: Edits) -> Floats:
        physics, grid, n = self._physics, self._physics.grid, self._physics.n
        voltages, flows = phasors(x), np.arange(x.shape[1])
        powers = self._admittances @ voltages
        np.conjugate(powers, out=powers)
        powers *= voltages
        powers -= self._wanted
        if grid.load_by_vm.any() or grid.load_by_square.any():
            powers += (grid.load_by_vm[:, None] + grid.load_by_square[:, None] * x[:n]) * x[:n]
        powers[edits.bus, flows] += edits.lost
        for ends in edits.ends:
            at, ends = flows[ends >= 0], ends[ends >= 0]
            own, other = voltages[physics.own[ends], at], voltages[physics.other[ends], at]
            current = physics.y_own[ends] * own + physics.y_other[ends] * other
            powers[physics.own[ends], at] -= own * current.conj()
        out = np.concatenate([powers.imag, powers.real])
        out[~self._is_free] = 0.0
        released = edits.released[at := flows[edits.released >= 0]], at
        out[released] = powers[released].imag
        return out


def phasors(x: Floats) -> Any:
    vm, va = np.split(x, 2)
    out = np.empty(vm.shape, complex)
    np.multiply(np.cos(va), vm, out=out.real)
    np.multiply(np.sin(va), vm, out=out.imag)
    return out


def _own_products(rows: Any, columns: Floats) -> Floats:
    """Each of a flow's four rows times that flow's column."""
    row, count = entry_rows(rows), columns.shape[1]
    products = rows.data * columns[rows.indices, row % count]
    return scatter(row, products, 4 * count).reshape(4, count)


def _accelerated(x: Floats, step: Floats, last: Any) -> tuple[Floats, Any]:
    """Anderson's mix with the point before, which halves the steps of the harder flows."""
    if last is None:
        return x, (x, step)
    change = step - last[1]
    share = np.einsum("nk,nk->k", change, step) / (np.einsum("nk,nk->k", change, change) + 1e-300)
    return x - share * (x - last[0]), (x, step)
