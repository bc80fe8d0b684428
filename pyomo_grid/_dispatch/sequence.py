"""What successive LPs repeat: a power flow, one LP, and a test of optimality (Yan, section 2.5)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._flow.flow import FlowEquations
from ..models._ac_lp import PENALTY, Linear, Linearizer, with_costs
from ..models._ac_problem import AcProblem
from ..models._program import component
from ..solvers import Status
from ..solvers.arrays import Floats, dot, largest, scatter
from ..solvers.running import Runner
from .outcome import Outcome

# The first step limit of each control, in per unit. Optimality is judged at a fraction of it.
_RADII = {"pg": 0.6, "dc": 0.6, "shed": 0.6, "vm": 0.02, "tap": 0.02, "shunt": 0.2}
TOLERANCES = {"sced": 5e-5, "opf": 5e-5, "rpd": 2e-4}


@dataclass(frozen=True)
class Step:
    change: Floats
    promised: float  # the LP's objective without its penalties
    missed: Floats  # by how much the LP breaks each watched limit
    multipliers: Floats  # of the limits
    duals: Floats  # of the other rows
    prices: Floats
    by_block: dict[str, Floats]


class Sequence:
    def __init__(self, problem: AcProblem, runner: Runner) -> None:
        self.problem, self.runner, self.program = problem, runner, problem.program
        program, grid = problem.program, problem.physics.grid
        self.linearizer = Linearizer(problem)
        self.limits = self.linearizer.limits
        self.lower, self.upper = program.vector("lower"), program.vector("upper")
        self.pg, self.qg = program.columns("pg"), program.columns("qg")
        self.moves = self.lower < self.upper
        self.holds = grid.is_slack | (grid.at_buses(self.moves[self.qg] * 1.0) > 0)
        self.flow = FlowEquations(problem.physics, self.holds)
        self.radii = np.full(program.size, np.inf)
        for name, radius in _RADII.items():
            self.radii[program.columns(name)] = radius
        # What the power flow finds is no control: load-bus voltages and the slack's output.
        self.radii[program.columns("vm")[~self.holds]] = np.inf
        self.radii[self.pg[grid.is_slack[grid.gen_bus]]] = np.inf
        self.is_control = np.isfinite(self.radii) & self.moves
        self.history: list[dict[str, float]] = []
        self.status = Status.OPTIMAL

    def settle(self, x: Floats) -> Floats | None:
        """The power flow at x's controls, or None if there is none near x."""
        physics = self.problem.physics
        x = np.where(self.is_control, np.clip(x, self.lower, self.upper), x)
        wanted, bus = self.problem.injections(x), physics.grid.gen_bus
        with np.errstate(all="ignore"):
            x[: physics.size], _, converged = self.flow.solve(x[: physics.size], wanted, 1e-9, 12)
        if not converged:
            return None
        constant, drawn = (
            physics.grid.load_at(np.zeros(physics.n)),
            physics.grid.load_at(x[: physics.n]),
        )
        missing = physics.complex_powers(x[: physics.size])[1] + drawn - constant - wanted
        for columns, need, takes in (
            (self.pg, missing.real, physics.grid.is_slack),
            (self.qg, missing.imag, self.holds),
        ):
            # Generators on a bus share what is missing by the room that they have left.
            room = np.where(
                need[bus] > 0, self.upper[columns] - x[columns], x[columns] - self.lower[columns]
            )
            share = (
                np.clip(room, 1e-9, 1e3) * np.where(self.moves[columns], 1.0, 1e-12) * takes[bus]
            )
            x[columns] += need[bus] * share / np.maximum(physics.grid.at_buses(share), 1e-300)[bus]
        if not all(outage.settle(x, self.problem.injections(x)) for outage in self.problem.outages):
            return None
        return with_costs(self.problem, x)

    def broken(self, x: Floats) -> Floats:
        return np.maximum(self.limits.excess(x), 0.0)

    def solve(
        self,
        linear: Linear,
        steps: Floats,
        penalty: float,
        decoupled: bool = False,
        curved: bool = False,
        options: dict[str, Any] | None = None,
    ) -> Step | None:
        watched = self.linearizer.watched
        lp = linear.program(steps, watched, penalty, decoupled, curved)
        model = lp.model()
        run = self.runner.run(model, warm=True, extra=options)
        self.status = run.status
        self.history.append(
            {
                "iteration": len(self.history),
                "objective": self.program.value(linear.x),
                "violation": largest(self.broken(linear.x)),
                "lp_iterations": run.iterations,
                "lp_seconds": run.solver_seconds,
            }
        )
        if run.status != Status.OPTIMAL:
            return None
        values, size = lp.read(model), self.program.size
        slacks = np.nan_to_num(values[len(values) - 2 * len(watched) :])
        duals = {name: run.duals(component(model, name)) for name in lp.constraints}
        blocks = self.linearizer.blocks
        change, count = np.nan_to_num(values[:size]), len(self.limits.lower)
        return Step(
            change,
            lp.value(np.nan_to_num(values)) - penalty * slacks.sum(),
            scatter(np.tile(watched, 2), slacks, count),
            scatter(watched, duals.get("limit", np.zeros(0)), count),
            np.concatenate([duals.get(k, np.zeros(b.rows.count)) for k, b in blocks.items()]),
            lp.prices(duals.__getitem__),
            duals,
        )

    def criticality(self, linear: Linear, step: Step) -> float:
        """What the LP's multipliers say is still to gain within a fixed distance, relative."""
        x, limits = linear.x, self.limits
        costs = linear.gradient - linear.jacobian.T @ step.duals
        costs -= linear.limit_jacobian.T @ step.multipliers
        room = np.where(costs > 0, x - self.lower, self.upper - x)
        reach = np.where(np.isfinite(self.radii), self.radii / 10, 0.01)
        reach[self.pg] *= 3
        gain = dot(np.abs(costs) * self.moves, np.clip(room, 0.0, reach))
        gain += dot(np.abs(step.multipliers), np.abs(np.minimum(limits.excess(x), 0.0)))
        return gain / (1 + abs(self.program.value(x)))

    def first_point(self) -> Floats | None:
        """A case's own dispatch may have no power flow; LPs then look for one that does."""
        x = np.clip(self.program.vector("value"), self.lower, self.upper)
        for _ in range(8):
            if (settled := self.settle(x)) is not None:
                return settled
            self.linearizer.watch(x)
            self.linearizer.watched = np.union1d(
                self.linearizer.watched, np.flatnonzero(np.isin(self.limits.names, ("vm", "qg")))
            )
            linear, steps = self.linearizer.at(x), self.radii.copy()
            steps[self.pg] = np.inf
            if (step := self.solve(linear, steps, PENALTY * linear.slope)) is None:
                break
            x = x + step.change
        return None

    def outcome(
        self, x: Floats, status: Status, step: Step | None = None, words: str = ""
    ) -> Outcome:
        prices, duals = (step.prices, step.by_block) if step else (None, {})
        return Outcome(x, status, len(self.history), prices, self.history, words, duals)

    def failed_lp(self, x: Floats) -> Outcome:
        return self.outcome(x, self.status, words=f"an LP ended as {self.status}")

    def no_power_flow(self) -> Outcome:
        words = "no power flow was found to start from"
        return self.outcome(self.program.vector("value"), Status.STALLED, words=words)
