"""The AC analysis of a dispatch, for the cases that are likely to matter or for all."""

from collections.abc import Iterable

import numpy as np

from ..._flow.api import Rules
from ..._outages.base import BaseCase
from ..._outages.flows import After, OutageFlows
from ..._outages.monitor import SLIGHT
from ..._parallel import in_threads
from ...solvers.arrays import Floats, Ints
from .loop import NO_FLOW, Found, Ledger
from .study import Study

_NEAR = 0.02  # of a rating: a limit this close is likely to be broken in the next round
_LIKELY, _PER_BRANCH = 0.9, 4  # the loading by LODF, and the outages, that earn a power flow
_ROUGH = 1e-3  # of the least rating: the mismatch up to which a flow can show that nothing is near
_CELLS = 2_000_000


class Screening:
    def __init__(self, study: Study) -> None:
        self._study, self._suspects = study, set[int]()
        self._after: dict[int, After] = {}

    def move_to(self, base: BaseCase, flows: np.ndarray, moves: dict[int, Floats]) -> None:
        """`flows` are those into the base case's branch ends."""
        study = self._study
        self._base, self._flows, self._after = base, flows, {}
        self._moves = {study.outages[k]: own for k, own in moves.items()}
        self._solver: OutageFlows | None = None

    def after(self, cases: Iterable[int]) -> list[After]:
        """With their states."""
        cases = list(cases)
        missing = [k for k in cases if k not in self._after]
        self._after |= zip(missing, self._solved(missing, with_states=True), strict=True)
        return [self._after[k] for k in cases]

    def likely(self, ledger: Ledger) -> Found:
        study, is_left = self._study, ~np.isin(self._study.studied, list(ledger.given_up))
        cases, singles = study.studied[is_left], study.single_branches[study.studied[is_left]]
        chosen = {*ledger.watched, *cases[singles < 0].tolist(), *self._suspects - ledger.given_up}
        chosen.update(self._worst_by_lodf(cases[singles >= 0], singles[singles >= 0]).tolist())
        return self._found(sorted(chosen))

    def whole(self, ledger: Ledger) -> Found:
        """A rough flow of every case, and an exact one where that comes near a limit."""
        study = self._study
        rest = [k for k in study.studied.tolist() if k not in self._after]
        least = np.fmin.reduce(study.monitor.ratings.sizes.ravel(), initial=0.1) / min(
            study.net._grid.power_unit, 1.0
        )
        rough = self._solved(rest, tolerance=_ROUGH * least)
        near = [
            k
            for k, one in zip(rest, rough, strict=True)
            if not one.converged or len(one.judged.broken.limits)
        ]
        found = self._found(sorted([*self._after, *near]))
        self._suspects.update(found.broken.cases.tolist())
        return found

    def _solved(self, cases: list[int], **options: float) -> list[After]:
        study = self._study
        if cases and not self._solver:
            rules = Rules(slack=study.slack)
            self._solver = OutageFlows(self._base, rules, study.monitor, len(study.outages), False)

        def solve(outages: list) -> list[After]:
            assert self._solver
            return self._solver(outages, self._moves, near=_NEAR, **options)  # type: ignore[arg-type]

        return list(in_threads(solve, [study.outages[k] for k in cases]))

    def _found(self, cases: list[int]) -> Found:
        parts = []
        for case, after in zip(cases, self.after(cases), strict=True):
            if not after.converged:
                parts.append(Found(np.array([case]), np.array([NO_FLOW]), np.array([np.inf])))
            elif len((broken := after.judged.broken).limits):
                excess = self._study.monitor.excess(broken) - SLIGHT
                parts.append(Found(np.full(len(excess), case), broken.limits, excess))
        return Found.of(parts)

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
