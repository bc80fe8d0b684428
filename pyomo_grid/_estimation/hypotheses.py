"""Which change to the case would explain a knot of residuals, judged on the linearised problem.

A wrong branch adds unknown powers at its two ends, and a wrong meter an unknown error. With the
state eliminated, a few solves give the sum of squares as a small quadratic in all of those. Each
change is a restriction of it, and is charged for the meters that it must still reject.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._meters.leverage import finite_weights
from .._meters.loss import ODD, PRICES, Loss
from .._meters.topology_errors import open_branches
from .._network.physics.ac import Physics
from .._network.physics.formulas import POLAR
from .._network.tables import columns as c
from .._network.tables.grid import are_links
from ..solvers.arrays import Bools, Floats, Ints, Sparse, entry_rows, scaled, sparse
from ..solvers.calculus import Evaluator, stack
from .changes import MOVES, Change
from .fits import Fit
from .statistics import gain_at
from .subsets import best_subset

_BENT = 0.03  # of a residual: what the linear model may leave of it
_PROBES = 12  # random residuals, which show how well each branch and reading is checked
# Branches that are looked at closely: of all, of the idle and of the transformers; and nearby.
_EACH, _NEARBY = 4, 16
_MOST_ODD, _HIDDEN = 120, 6  # readings that may be rejected: odd ones, and ones that the fit met


class Linearized:
    """Rows are the fit's meters and then those on open branches, each divided by its sigma.

    Branches are those of `_wide`, which has the open ones closed. Each has four powers: real at
    its from and its to end, then reactive.
    """

    def __init__(self, fit: Fit, near: Ints) -> None:
        assert fit.priors
        self._fit, self._meters, widened = fit, (meters := fit.scan.wide), fit.scan.widened
        self._errors, self._bar = (
            widened(fit.errors),
            Loss("robust", fit.scan.fitter.settings.threshold).bar,
        )
        net, grid = meters.net, meters.grid
        rows = open_branches(net)[0]
        rows = rows[np.hypot(*net.branch[rows][:, [c.BR_R, c.BR_X]].T) > 0]
        branch = net.branch.copy()
        branch[rows[~are_links(net)[rows] & (branch[rows, c.TAP] >= 0)], c.BR_STATUS] = 1
        self._net, self._wide = net, net.replace(branch=branch)._grid if len(rows) else grid
        self._is_open = grid.branch_places[self._wide.branch_rows] < 0

        is_odd = widened((fit.errors > ODD) | fit.unused)
        around = self._reaching(near) & is_odd & ~widened(fit.unused)
        self._suspects = np.flatnonzero(around)[np.argsort(-self._errors[around])[:_MOST_ODD]]
        is_odd[self._suspects] = False
        # What is left out keeps the weight of its forecast, in case the state hangs on it.
        is_used = meters.is_read & ~is_odd
        weights = np.where(is_used, finite_weights(meters.weight), fit.priors.faint)
        self._system, self._point = gain_at(fit)
        self._system.refactor(self._point, weights**2)
        fit.solve.equations.work.factorizations += 1
        self._weights, self._sigma = weights, meters._usual_power_sigma
        residual = np.where(is_used, meters.value - fit.solve.values, 0.0) * weights
        self._residual, self._effects = self._with_open_meters(residual, fit.scan.table)

    def _reaching(self, buses: Ints) -> Bools:
        """The readings that depend on these buses."""
        reading, bus = self._meters.touched_buses
        return np.bincount(reading[np.isin(bus, buses)], minlength=len(self._meters)) > 0

    def _suspects_at(self, buses: Ints) -> Ints:
        return self._suspects[self._reaching(buses)[self._suspects]]

    @cached_property
    def _flows(self) -> np.ndarray:
        """The estimate's complex power into each end of the live branches."""
        return self._fit.solve.equations.physics.complex_powers(self._fit.solve.x)[0]

    def _with_open_meters(self, residual: Floats, table: Any) -> tuple[Floats, Sparse]:
        """The residuals, and what each branch's four powers add to each reading."""
        meters, grid, wide, flows = self._meters, self._meters.grid, self._wide, self._flows
        count, places = wide.branches, wide.branch_places[grid.branch_rows]
        ends, own = np.append(places, count + places), np.append(wide.start, wide.end)
        at_bus = sparse(1.0, own, np.arange(2 * count), (grid.buses, 2 * count))
        parts, idle = [], []
        for half, letter in enumerate("pq"):
            first = 2 * count * half
            rows = np.flatnonzero(meters.of_kind(f"{letter}_flow"))
            parts.append((rows, first + ends[meters.site[rows]], np.ones(len(rows))))
            rows = np.flatnonzero(meters.of_kind(f"{letter}_inj"))
            sums = at_bus[meters.site[rows]]
            parts.append((rows[entry_rows(sums)], first + sums.indices, sums.data))
            if meters.composition:
                rows = np.flatnonzero(meters.of_kind(f"{letter}_cut"))
                sums = meters.composition.sums.cuts[meters.table.element[rows]][:, : len(ends)]
                parts.append((rows[entry_rows(sums)], first + ends[sums.indices], sums.data.real))
            for kind, turn, power in (("i_flow", 1, 1), ("ia_flow", -1j, 2)):
                rows = np.flatnonzero(meters.of_kind(kind))
                flow = flows[meters.site[rows]]
                slope = turn * flow / np.maximum(np.abs(flow), self._sigma) ** power
                parts.append(
                    (rows, first + ends[meters.site[rows]], (slope.real, slope.imag)[half])
                )
            mine = table[table._of_kind(f"{letter}_flow") & (table.sigma > 0)]
            mine = mine[~mine.equipment.astype(bool) & ~np.isnan(mine.value)]
            place = wide.branch_places[mine.element - 1]
            is_open = (place >= 0) & self._is_open[place]
            idle.append((mine[is_open], first + (place + count * mine.at_to)[is_open]))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        dead, at = idle[0][0] + idle[1][0], np.append(idle[0][1], idle[1][1])
        matrix = sparse(
            np.append(values, np.ones(len(at))),
            np.append(rows, len(meters) + np.arange(len(at))),
            np.append(columns, at),
            (len(meters) + len(at), 4 * count),
        )
        weights = np.append(self._weights, grid.base_mva / dead.sigma)
        return np.append(residual, dead.value / dead.sigma), scaled(matrix, weights).tocsc()

    def _fitted(self, vector: Floats) -> tuple[Floats, Floats]:
        """The change of state that fits a vector of residuals best, and what it leaves."""
        count, left = len(self._weights), vector.copy()
        step = self._system.factor.solve(self._point.pull(self._weights * vector[:count]))
        left[:count] -= self._weights * self._point.times(step)
        return step, left

    @cached_property
    def _probes(self) -> Floats:
        random = np.random.default_rng(0).standard_normal((_PROBES, len(self._residual)))
        return np.array([self._fitted(vector)[1] for vector in random]).T

    def shortlist(self, buses: Ints) -> tuple[Ints, Ints]:
        """The branches, and the readings that the fit met, that could cause the residuals here."""
        wide, count = self._wide, len(self._meters)
        here = np.zeros(len(self._residual))
        mine = self._suspects_at(buses)
        here[mine] = self._residual[mine]
        left = self._fitted(here)[1]

        def through(values: Floats) -> Floats:
            powers = (self._effects.T @ values).reshape(2, 2, wide.branches, -1)
            return powers[:, 0] - powers[:, 1]

        floor = 1e-9 / self._sigma**2
        scores = through(left)[..., 0] ** 2 / (np.mean(through(self._probes) ** 2, axis=2) + floor)
        order = np.argsort(-scores.sum(axis=0))
        if scores[:, order[0]].sum() < self._bar**2:
            return order[:0], order[:0]
        is_here = np.isin(wide.start, buses) | np.isin(wide.end, buses)
        has_tap = self._net.branch[wide.branch_rows, c.TAP] != 0
        kinds = self._may_be_flipped, has_tap, np.ones(wide.branches, bool)
        branches = np.concatenate(
            [order[is_here[order]][:_NEARBY], *(order[kind[order]][:_EACH] for kind in kinds)]
        )
        sizes = (left**2 / (np.mean(self._probes**2, axis=1) + 1e-6))[:count]
        sizes[self._suspects] = 0.0
        sizes *= self._fit.scan.widened(self._fit.scan.is_judged)
        return np.unique(branches), np.argsort(-sizes)[:_HIDDEN]

    @property
    def _may_be_flipped(self) -> Bools:
        """The open branches, and those on which no meter shows a flow."""
        meters, grid = self._meters, self._meters.grid
        rows = np.flatnonzero(meters.of_kind("p_flow") | meters.of_kind("i_flow"))
        rows = rows[np.abs(meters.value[rows]) > self._bar * meters.sigma[rows]]
        carrying = grid.branch_rows[meters.site[rows] % max(grid.branches, 1)]
        return ~np.isin(self._wide.branch_rows, carrying)

    def ends_of(self, branches: Ints) -> Ints:
        return np.union1d(self._wide.start[branches], self._wide.end[branches])

    def ranked(self, buses: Ints, branches: Ints, hidden: Ints) -> list[tuple[float, Change]]:
        """The changes that explain more than wrong meters would, and by how much; best first."""
        if not (count := len(branches)):
            return []
        size = len(self._residual)
        powers = (branches[:, None] + self._wide.branches * np.arange(4)).ravel()
        dead = len(self._meters) + np.flatnonzero(np.abs(self._residual[len(self._meters) :]) > ODD)
        suspects = np.concatenate([self._suspects, dead[:_MOST_ODD], hidden])
        units = sparse(1.0, np.arange(len(suspects)), suspects, (len(suspects), size))
        columns = np.vstack(
            [self._effects[:, powers].T.toarray(), units.toarray(), -self._residual]
        )
        steps, left = map(np.array, zip(*map(self._fitted, columns), strict=True))
        # The sum of squares is v'(gram)v, where v has the unknown powers, the errors, and a 1.
        # A wrong model moves two readings or more, and the further, the worse the linearisation.
        second = np.sort(np.append(self._errors[self._suspects_at(buses)], [0, 0]))[-2]
        left /= (noise := np.hypot(1, _BENT * second))
        gram, errors = left @ left.T, np.arange(4 * count, len(columns) - 1)
        rest = np.append(errors, len(columns) - 1)
        is_odd = np.arange(len(errors)) < len(errors) - len(hidden)
        plain, rejected, _ = min(
            (
                best_subset(gram[np.ix_(rest, rest)], at, self._bar**2)
                for at in (is_odd, is_odd & False)
            ),
            key=lambda found: found[0],
        )
        found, wide = [], self._wide
        is_idle = self._may_be_flipped & (np.isin(wide.start, buses) | np.isin(wide.end, buses))
        for k, (row, flows, slopes, by_parameter) in enumerate(self._models(branches)):
            at = np.append(4 * k + np.arange(4), rest)
            # The flows that the case's parameters give at the fitted state, as a function of v.
            modelled = -slopes @ steps[at].T
            modelled[:, -1] += flows
            for kind, matrix, turn in self._forms(
                branches[k], gram[np.ix_(at, at)], modelled, slopes * noise, by_parameter
            ):
                cost, _, v = best_subset(matrix, rejected, self._bar**2)
                # Far from linear, an idle branch at the place is worth a fit whatever it promises.
                is_blind = kind == "status" and noise > 2 and is_idle[branches[k]]
                if (gain := plain - cost - PRICES[kind]) > 0 or is_blind:
                    v = turn @ v
                    if change := self._change(kind, row, v[:4], modelled @ v, by_parameter):
                        found.append((gain, change))
        found.sort(key=lambda pair: -pair[0])
        if found and noise > 2 and (shift := self._net.branch[found[0][1].row, c.SHIFT]):
            # Another vector group is too far from linear to be ranked, so it is simply fitted.
            gain, best = found[0]
            found[:0] = [(gain, Change("shift", best.row, (shift + turn,))) for turn in (-30, 30)]
        return found

    def _models(self, branches: Ints) -> Iterator[tuple[int, Floats, Floats, Floats]]:
        """Each branch's row and powers, with slopes by the state and by tap, r, x and shift."""
        physics, count = Physics(self._wide, POLAR, unknown=branches), len(branches)
        ends = np.append(branches, self._wide.branches + branches)
        x = np.append(physics.state(*self._fit.voltages), physics.parameters)
        point = Evaluator(stack([physics.real_flows(ends), physics.reactive_flows(ends)]), x).at(x)
        by_state = point.jacobian[:, self._system.function.free]
        # A shift turns the from voltage back.
        by_shift = -point.jacobian[:, physics.n + self._wide.start[branches]].toarray()
        by_parameter = np.hstack([point.jacobian[:, 2 * physics.n :].toarray(), by_shift])
        for k, row in enumerate(self._wide.branch_rows[branches]):
            mine = np.arange(k, 4 * count, count)
            yield row, point.values[mine], by_state[mine].toarray(), by_parameter[mine, k::count]

    def _forms(
        self, branch: int, gram: Floats, modelled: Floats, slopes: Floats, by_parameter: Floats
    ) -> Iterator[tuple[str, Floats, Floats]]:
        """Each kind of change, its quadratic, and the map from that one's vector back to v."""
        same, is_open = np.eye(len(gram)), self._is_open[branch]
        # The unknown powers cancel the modelled ones, or on an open branch are those. The state
        # gives way to that as far as its variance lets it.
        gap = same[:4] + (-1 if is_open else 1) * modelled
        variance = slopes @ np.array([self._system.factor.solve(row) for row in slopes]).T
        variance += (1e-4 * self._sigma**2 + 1e-3 * variance.trace()) * np.eye(4)
        yield "status", gram + gap.T @ np.linalg.solve(variance, gap), same
        has_tap = self._net.branch[self._wide.branch_rows[branch], c.TAP] != 0
        shifts = self._wide.shift[branch] != 0
        for kind, moves in (MOVES | {"shift": (False, False, False)}).items():
            if not is_open and {"tap": has_tap, "shift": shifts}.get(kind, True):
                slope = by_parameter[:, [*moves, kind == "shift"]]
                turn = np.hstack([same[:, :4] @ slope, same[:, 4:]])
                yield kind, turn.T @ gram @ turn, turn

    def _change(
        self, kind: str, row: int, added: Floats, modelled: Floats, by_parameter: Floats
    ) -> Change | None:
        if kind == "status":
            return Change(kind, row)
        tap, z = self._net._ratios[row], complex(*self._net.branch[row, [c.BR_R, c.BR_X]])
        slope = by_parameter[:, 0 if kind == "tap" else 3]
        step = float(slope @ added / (slope @ slope))
        if kind == "shift":
            turn = np.degrees(np.arcsin(np.clip(step, -1, 1)))
            change = Change(kind, row, (float(self._net.branch[row, c.SHIFT] + turn),))
            return change if change.is_credible(self._net) else None
        if kind == "tap":
            tap += step
        else:
            # The voltage across it stays, and drives both currents.
            old, new = (np.dot(p, [1, -1, -1j, 1j]) for p in (modelled, modelled + added))
            z *= old / new
        change = Change(kind, row, (tap, max(z.real, 0.0), z.imag))
        return change if change.is_credible(self._net) else None
