"""The AC analysis of a dispatch, for the cases that are likely to matter or for all."""

from collections.abc import Iterable

import numpy as np

from ..._flow.api import Rules
from ..._network.tables.fields import CURRENT
from ..._outages.base import BaseCase
from ..._outages.flows import After, OutageFlows
from ..._outages.monitor import SLIGHT, Broken, Judged
from ..._parallel import in_threads
from ...solvers.arrays import Floats, Ints
from .loop import NO_FLOW, Found, Ledger
from .study import Study

_NEAR = 0.02  # of a rating: a limit this close is likely to be broken in the next round
_LIKELY, _PER_BRANCH = 0.9, 4  # the loading by LODF, and the outages, that earn a power flow
# Mismatches, as shares of the least rating: enough to show that nothing is near, and to judge.
_ROUGH, _FINE = 1e-3, 1e-7
_DOUBT = 0.02  # of a rating, and five times that of a relief: what the DC model may be wrong by
_CELLS = 2_000_000


class Screening:
    def __init__(self, study: Study) -> None:
        self._study, self._suspects = study, set[int]()
        self._after: dict[int, After] = {}
        least = np.fmin.reduce(
            study.monitor.ratings.sizes.ravel(), initial=study.net._grid.power_unit
        )
        self._least = least / min(study.net._grid.power_unit, 1.0)
        self._tested: set[tuple[int, int]] = set()

    def move_to(
        self, base: BaseCase, flows: np.ndarray, moves: dict[int, Floats], is_rough: bool
    ) -> None:
        """`flows` are those into the base case's branch ends."""
        study = self._study
        self._base, self._flows, self._after = base, flows, {}
        self._moves = {study.outages[k]: own for k, own in moves.items()}
        self._tolerance = self._least * (_ROUGH if is_rough else _FINE)
        self._solver: OutageFlows | None = None

    def after(self, cases: Iterable[int]) -> list[After]:
        """With their states."""
        cases = list(cases)
        missing = [k for k in cases if k not in self._after]
        self._after |= zip(
            missing, self._solved(missing, with_states=True, tolerance=self._tolerance), strict=True
        )
        return [self._after[k] for k in cases]

    def likely(self, ledger: Ledger) -> Found:
        study, is_left = self._study, ~np.isin(self._study.studied, list(ledger.given_up))
        cases, singles = study.studied[is_left], study.single_branches[study.studied[is_left]]
        chosen = {
            *ledger.watched,
            *cases[singles < 0].tolist(),
            *self._suspects - ledger.given_up,
            *ledger.on_trial,
        }
        chosen.update(self._worst_by_lodf(cases[singles >= 0], singles[singles >= 0]).tolist())
        return self.found(sorted(chosen))

    def whole(self) -> Found:
        """A rough flow of every case, and an exact one if that or the base case nears a limit."""
        study = self._study
        rest = [k for k in study.studied.tolist() if k not in self._after]
        near = rest
        if not (np.abs(self._flows) > (1 - _NEAR) * study.monitor.ratings.sizes.ravel()).any():
            rough = zip(rest, self._solved(rest, tolerance=_ROUGH * self._least), strict=True)
            near = [k for k, one in rough if not one.converged or len(one.judged.broken.limits)]
        # Without their states, which for all cases of a large network would fill the memory.
        judged = self._judged(near, self._solved(near, tolerance=self._tolerance))
        found = Found.of([self.found(list(self._after)), judged])
        self._suspects.update(found.broken.cases.tolist())
        return found

    def hopeless(self, broken: Found, down: Floats, up: Floats) -> set[int]:
        """Where no real outputs within their limits bring the real flow alone under a rating."""
        study, found = self._study, set[int]()
        grid, (sizes, kinds) = study.net._grid, study.monitor.ratings
        broken = broken.where(
            (broken.limits < grid.branches) & (broken.limits >= 0) & (broken.excess > _DOUBT)
        )
        broken = broken.where(study.single_branches[broken.cases] >= 0)
        pairs = sorted(
            set(zip(broken.cases.tolist(), broken.limits.tolist(), strict=True)) - self._tested
        )
        self._tested.update(pairs)
        if not pairs:
            return found
        cases, branches = np.array(pairs).T
        lost = study.single_branches[cases]
        (outages, column), (rows, row) = (
            np.unique(a, return_inverse=True) for a in (lost, np.append(branches, lost))
        )
        own, through = np.split(study.factors.ptdf(rows)[:, grid.gen_bus][row], 2)
        flows = np.array(
            [
                one.state.flows[[b, grid.branches + b]].real
                for one, b in zip(self.after(cases.tolist()), branches, strict=True)
                if one.state
            ]
        ).T
        shares = study.factors.lodf(outages)[branches, column]
        slopes = (own + shares[:, None] * through) * np.sign(flows[0])[:, None]
        # In a loop the voltages steer real power too, so only a branch left on its own is judged.
        is_alone = np.abs(shares) > 1 - 1e-6
        relief = _most_relief(slopes, np.maximum(down, -1e6), np.minimum(up, 1e6))
        left = (np.abs(flows) - (1 + 5 * _DOUBT) * relief) / sizes[:, branches]
        return set(
            cases[
                ((left > 1 + _DOUBT) & (kinds[:, branches] != CURRENT)).any(axis=0) & is_alone
            ].tolist()
        )

    def _solved(self, cases: list[int], **options: float) -> list[After]:
        study = self._study
        if cases and not self._solver:
            rules = Rules(slack=study.slack)
            self._solver = OutageFlows(self._base, rules, study.monitor, len(study.outages), False)

        def solve(outages: list) -> list[After]:
            assert self._solver
            return self._solver(outages, self._moves, near=_NEAR, **options)  # type: ignore[arg-type]

        return list(in_threads(solve, [study.outages[k] for k in cases]))

    def found(self, cases: list[int]) -> Found:
        return self._judged(cases, self.after(cases))

    def _judged(self, cases: list[int], after: list[After]) -> Found:
        unsolved = np.array(
            [k for k, one in zip(cases, after, strict=True) if not one.converged], int
        )
        parts = [one.judged.broken for one in after]
        broken = Broken(*map(np.concatenate, zip(Judged().broken, *parts, strict=True)))
        owners = np.repeat(np.array(cases, int), [len(part.limits) for part in parts])
        solved = Found(owners, broken.limits, self._study.monitor.excess(broken) - SLIGHT)
        return Found.of([solved, Found(unsolved, 0 * unsolved + NO_FLOW, unsolved + np.inf)])

    def _worst_by_lodf(self, cases: Ints, lost: Ints) -> Ints:
        sizes = np.fmin(*self._study.monitor.ratings.sizes)
        rated, (at_from, at_to) = np.flatnonzero(sizes > 0), np.split(self._flows, 2)
        through, chosen = ((at_from - at_to) / 2).astype(np.complex64), [cases[:0]]
        for block in np.array_split(np.arange(len(lost)), 1 + len(lost) * len(through) // _CELLS):
            shares = self._study.factors.lodf(lost[block])[rated]
            reach = np.abs(through[rated]) + (np.abs(shares) * np.abs(through[lost[block]])).max(
                axis=1, initial=0
            )
            near = np.flatnonzero(reach > _LIKELY * sizes[rated])
            loadings = np.abs(through[rated[near], None] + shares[near] * through[lost[block]])
            worst = np.argsort(-loadings, axis=1)[:, :_PER_BRANCH]
            is_likely = np.take_along_axis(loadings, worst, 1) > _LIKELY * sizes[rated[near], None]
            chosen.append(cases[block[worst[is_likely]]])
        return np.concatenate(chosen)


def _most_relief(slopes: Floats, down: Floats, up: Floats) -> Floats:
    """For each row of slopes, the most that balanced moves within these bounds take off."""
    order = np.argsort(slopes, axis=1)
    room = (up - down)[order]
    # From all at their least, the units that load the branch least make up the total.
    given = np.clip(-down.sum() - (np.cumsum(room, axis=1) - room), 0.0, room)
    return -(slopes @ down + (np.take_along_axis(slopes, order, 1) * given).sum(axis=1))
