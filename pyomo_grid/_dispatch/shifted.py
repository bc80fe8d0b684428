"""Outages as shifted flows of the base state, for networks too large for a block each.

After an outage a branch carries its own flow, a share of the lost branch's, and an offset that
makes this exact at the last answer. Such rows have slightly wrong slopes. So
the difference, weighted by the multipliers, joins the objective (Marchetti, Chachuat and Bonvin,
"Modifier-adaptation methodology for real-time optimization"). If the problem finds nothing better
than a secure answer, that meets the optimality conditions of the exact one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._flow.outages import OutageFlows
from .._flow.sensitivity import Sensitivity
from .._network.physics.formulas import squared_phasor
from .._network.physics.linear import stiffness
from ..models._ac_problem import AcProblem, ratings
from ..models._program import Constraints, Program, Variables
from ..solvers import Status
from ..solvers.arrays import Floats, Ints, Sparse, scaled, selection, sparse
from ..solvers.calculus import Rows, Terms, stack
from ..solvers.linalg import ManySolves
from ..solvers.running import Runner
from .outcome import solve_directly
from .secure import Round, Watched, elastic, misses

_MARGIN = 1e-4  # of a rating, kept free for the error of the slopes
_BINDING = 1e-6  # of the largest multiplier


class ShiftedFlows:
    def __init__(self, problem: AcProblem, runner: Runner, tolerance: float) -> None:
        self._problem, self._runner, self._tolerance = problem, runner, tolerance
        self._physics, grid = problem.physics, problem.physics.grid
        self._sensitivity = Sensitivity(self._physics)
        incidence = grid.incidence()[:, np.setdiff1d(np.arange(grid.buses), grid.reference)]
        self._by_angles, self._incidence = scaled(incidence, stiffness(grid)), incidence
        self._lu = ManySolves(incidence.T @ self._by_angles, 1)
        self._modifier, self._by_load = np.zeros(problem.program.size), np.zeros(grid.buses)
        self._pulls: dict[int, Any] = {}  # by outage: ends, and the slope by their complex flows

    def __call__(self, last: Round, watched: Watched, flows: OutageFlows, is_secure: bool) -> Round:
        x = last.outcome.x[: self._problem.program.size]
        found = flows.states(list(watched))
        states = {k: np.append(s, x[len(s) : self._physics.size]) for k, s in found.items()}
        if self._pulls and not last.missed:
            self._modify(x, states)
        problem, watched = self._problem.starting_at(x), {k: watched[k] for k in states}
        program, lost, ends = self._program(problem.program, watched, states, x)
        outcome, run, model = solve_directly(elastic(program, problem), self._runner)
        outcome.x = outcome.x[: program.size]
        if outcome.status != Status.OPTIMAL:
            return Round(problem, replace(outcome, x=outcome.x[: len(x)]), {})
        outcome.prices = outcome.prices + self._by_load  # type: ignore[operator]
        if is_secure and program.value(program.vector("value")) - program.value(
            outcome.x
        ) <= self._tolerance * abs(problem.program.value(x)):
            return replace(last, outcome=replace(outcome, x=last.outcome.x), is_final=True)
        real, reactive = (outcome.x[program.columns(f"security_{part}")] for part in "pq")
        pulls = -2 * run.duals(model.security) * (real + 1j * reactive)
        pulls *= np.abs(pulls) > _BINDING * np.abs(pulls).max(initial=0.0)
        pulls /= program.constraints["security"].rating
        self._pulls = {k: (ends[lost == k], pulls[lost == k]) for k in np.unique(lost[pulls != 0])}
        missed = misses(program, outcome.x, self._physics.grid.branch_places)
        return Round(replace(problem, program=program), outcome, missed, is_final=False)

    def _shifts(self, lost: Ints, ends: Ints) -> Sparse:
        """From the flows into all branch ends to those of these `ends`, after these outages."""
        count, (outages, place) = self._physics.grid.branches, np.unique(lost, return_inverse=True)
        moved = self._by_angles @ self._lu.solve(self._incidence[outages].T.toarray())
        share = (
            moved[ends % count, place]
            / (1 - moved[lost, place])
            * np.where(ends < count, 0.5, -0.5)
        )
        through = selection(lost, 2 * count, share) - selection(count + lost, 2 * count, share)
        return selection(ends, 2 * count) + through

    def _program(
        self, base: Program, watched: Watched, states: dict[int, Floats], x: Floats
    ) -> tuple[Program, Ints, Ints]:
        """With the flows after the outages as variables, in units of their ratings."""
        physics, grid, none = self._physics, self._physics.grid, [np.zeros(0, int)]
        each = [np.append(branches, grid.branches + branches) for branches in watched.values()]
        lost, ends = (
            np.repeat(list(watched), list(map(len, each))).astype(int),
            np.concatenate(none + each),
        )
        exact = [
            physics.complex_powers(states[k])[0][e] for k, e in zip(watched, each, strict=True)
        ]
        rating, count = ratings(self._problem.net)[ends % grid.branches], len(ends)
        after, shifts = (
            np.concatenate(none + exact) / rating,
            scaled(self._shifts(lost, ends), 1 / rating),
        )
        offset = after - shifts @ physics.complex_powers(x[: physics.size])[0]
        numbers, size = grid.branch_rows + 1, base.size + 2 * count
        sides = np.where(ends < grid.branches, "from", "to").tolist()
        labels = list(
            zip(numbers[ends % grid.branches].tolist(), sides, numbers[lost].tolist(), strict=True)
        )
        columns, every = (
            base.size + np.arange(2 * count).reshape(2, count),
            np.arange(2 * grid.branches),
        )
        flows = stack(
            [part(every).mixed(shifts) for part in (physics.real_flows, physics.reactive_flows)]
        )
        offset = np.append(offset.real, offset.imag)
        rows = Rows(selection(columns.ravel(), size)) + flows.times(-1.0).widened(size)
        sizes = Rows.of(size, Terms(squared_phasor, columns, selection(np.arange(count), count)))
        most = np.full(count, (1 - _MARGIN) ** 2)
        added = {
            "security_flow": Constraints(range(2 * count), rows, offset, offset),
            "security": Constraints(labels, sizes, np.full(count, -np.inf), most, rating),
        }
        variables = {
            "security_p": Variables(labels, after.real),
            "security_q": Variables(labels, after.imag),
        }
        objective = (base.objective + Rows(sp.csr_array(self._modifier[None]))).widened(size)
        constraints = base.widened_constraints(size) | added
        program = Program(
            base.name, base.variables | variables, constraints, objective, base.offset
        )
        return program, lost, ends

    def _modify(self, x: Floats, states: dict[int, Floats]) -> None:
        """The exact limits' slopes by the controls, less those of the shifted flows."""
        physics, program, grid = self._physics, self._problem.program, self._physics.grid
        direct, by_injection = np.zeros(physics.size), np.zeros(2 * grid.buses)
        shifted = np.zeros(2 * grid.branches, complex)

        def add(state: Floats, weights: Any, without: int = -1) -> None:
            slopes = self._sensitivity.of(state, np.append(weights.real, weights.imag), without)
            direct[:], by_injection[:] = direct + slopes[0], by_injection + slopes[1]

        for outage, (ends, pulls) in self._pulls.items():
            if outage in states:
                add(
                    states[outage],
                    pulls @ sparse(1.0, range(len(ends)), ends, (len(ends), len(shifted))),
                    outage,
                )
                shifted += pulls @ self._shifts(np.full(len(ends), outage), ends)
        add(x[: physics.size], -shifted)
        real, reactive = np.nan_to_num(by_injection).reshape(2, -1)
        self._modifier[: physics.size], self._by_load = np.nan_to_num(direct), -real
        self._modifier[program.columns("pg")] = real[grid.gen_bus]
        self._modifier[program.columns("qg")] = reactive[grid.gen_bus]
        self._modifier[program.columns("dc")] = real @ self._problem.links.matrix
