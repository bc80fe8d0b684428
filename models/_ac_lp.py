"""One linearisation of an AC dispatch problem (Yan, sections 2.3 and 2.4)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InputError, choose
from .._flow.api import power_flow
from .._flow.flow import balanced_outputs, case_outputs
from .._network.tables.case import Network, expect_network
from ..solvers.arrays import Floats, Ints, Sparse, largest, scaled, without_round_off
from ..solvers.calculus import Evaluator, Rows, stack
from ._ac_problem import AcProblem
from ._devices import Movable
from ._editable import load_parameters
from ._outages import Contingencies, with_all_outages
from ._program import Constraints, Program

NEAR_RATING = 0.7  # share of its rating from which a branch's limit enters the LP
PENALTY = 100.0  # times the objective's largest slope, per unit of a broken limit


@dataclass(frozen=True)
class Steps:
    """The longest steps of one LP, in MW, Mvar, per unit and degrees. These are the thesis's."""

    p: float = 60.0
    q: float = 20.0
    vm: float = 0.1
    va: float = 15.0

    def of(self, problem: AcProblem) -> Floats:
        program, base = problem.program, problem.net.base_mva
        out = np.full(program.size, np.inf)
        steps = {
            "pg": self.p / base,
            "dc": self.p / base,
            "va": np.radians(self.va),
            "tap": self.vm,
            "shunt": self.q / base,
        }
        if program.name != "sced":
            steps |= {"qg": self.q / base, "vm": self.vm}
        for name, step in steps.items():
            out[program.columns(name)] = step
        return out


def sced_lp(
    net: Network,
    *,
    at: Any = None,
    form: str = "decoupled",
    step_mw: float = 60.0,
    step_degrees: float = 15.0,
    increments: bool = False,
    contingencies: Contingencies = None,
) -> Any:
    """SCED linearised at a result's state, by default the power flow's.

    The "decoupled" form is the thesis's, with only real outputs and angles; the "coupled" one
    keeps the reactive balance. With `increments`, the variables are changes from that state.
    """
    choose("form", form, ("decoupled", "coupled"))
    problem, x = operating_point(net, "sced", at, contingencies=contingencies)
    return _first_lp(problem, x, Steps(p=step_mw, va=step_degrees), form == "decoupled", increments)


def rpd_lp(
    net: Network,
    *,
    at: Any = None,
    taps: Movable = None,
    shunts: Movable = None,
    step_mvar: float = 20.0,
    step_vm: float = 0.1,
    step_degrees: float = 7.5,
    increments: bool = False,
    contingencies: Contingencies = None,
) -> Any:
    """RPD linearised at a result's state, with taps and shunts. See `sced_lp`."""
    problem, x = operating_point(net, "rpd", at, taps, shunts, contingencies)
    return _first_lp(problem, x, Steps(np.inf, step_mvar, step_vm, step_degrees), False, increments)


def operating_point(
    net: Network,
    kind: str,
    at: Any,
    taps: Movable = None,
    shunts: Movable = None,
    contingencies: Contingencies = None,
) -> tuple[AcProblem, Floats]:
    expect_network(net)
    if at is None and not (at := power_flow(net)).converged:
        raise InputError(f"{net.name}: no state to linearise at: the power flow found {at.status}")
    net = getattr(at, "dispatched", net)
    problem = AcProblem.of(net, kind, at, taps, shunts)
    program, physics = problem.program, problem.physics
    x = program.vector("value")
    outputs = balanced_outputs(net, physics, x[: physics.size], case_outputs(net))
    x[program.columns("pg")], x[program.columns("qg")] = outputs.real, outputs.imag
    problem = with_all_outages(problem.starting_at(with_costs(problem, x)), contingencies)
    return problem, np.append(x, problem.program.vector("value")[len(x) :])


def with_costs(problem: AcProblem, x: Floats) -> Floats:
    """x with its `cost` variables on their curves."""
    if problem.costs:
        program = problem.program
        x[program.columns("cost")] = problem.costs.envelope(
            x[np.concatenate([program.columns("pg"), program.columns("qg")])]
        )
    return x


def _first_lp(
    problem: AcProblem, x: Floats, steps: Steps, decoupled: bool, increments: bool
) -> Any:
    linearizer = Linearizer(problem)
    linear = linearizer.at(x)
    program = linear.program(
        steps.of(problem), linearizer.watch(x), PENALTY * linear.slope, decoupled
    )
    if not increments:
        program = _shifted(program, np.pad(x, (0, program.size - len(x))))
    return program.model(load_parameters(problem.net, program))


def _shifted(program: Program, x: Floats) -> Program:
    """From increments to the values themselves."""
    constraints = {
        name: replace(block, lower=block.lower + block.rows(x), upper=block.upper + block.rows(x))
        for name, block in program.constraints.items()
    }
    moved = program.with_vectors(
        **{part: program.vector(part) + x for part in ("value", "lower", "upper")}
    )
    return replace(
        moved, constraints=constraints, offset=program.offset - float(program.objective(x)[0])
    )


class Linearizer:
    """Keeps the derivatives' patterns, and the list of limits that have come into play."""

    def __init__(self, problem: AcProblem) -> None:
        self.problem, program = problem, problem.program
        self.limits = problem.limits
        self.watched = np.zeros(0, int)
        self.blocks = self.limits.without(program, self.watched).constraints
        rows = [block.rows for block in self.blocks.values()]
        self._function = Evaluator(
            stack([*rows, self.limits.rows, program.objective]), np.zeros(program.size)
        )

    def watch(self, x: Floats) -> Ints:
        """Adds the bounds that x breaks and the rows that it nears. Earlier ones stay first."""
        limits, excess = self.limits, self.limits.excess(x)
        margin = np.where(limits.rating > 0, (1 - NEAR_RATING) * limits.rating, np.radians(10))
        due = np.flatnonzero(excess > np.where(limits.column < 0, -margin, 0.0))
        self.watched = np.concatenate([self.watched, np.setdiff1d(due, self.watched)])
        return self.watched

    def at(self, x: Floats) -> "Linear":
        point, limits = self._function.at(x), self.limits
        # dF = (P dP + Q dQ) / F, from the derivative of (F / rating)^2
        values, first = limits.values(x), len(point.values) - 1 - limits.rows.count
        factors = np.where(
            limits.rating > 0, limits.rating**2 / (2 * np.maximum(values, 1e-9)), 1.0
        )
        jacobian = without_round_off(point.jacobian)
        return Linear(
            self,
            x,
            point.values[:first],
            jacobian[:first],
            values,
            scaled(jacobian[first:-1], factors),
            jacobian[-1:].toarray()[0],
        )


@dataclass(frozen=True)
class Linear:
    source: Linearizer
    x: Floats
    values: Floats
    jacobian: Sparse
    limit_values: Floats
    limit_jacobian: Sparse
    gradient: Floats

    @property
    def slope(self) -> float:
        return largest(self.gradient) or 1.0

    def program(
        self,
        steps: Floats,
        watched: Ints,
        penalty: Any,
        decoupled: bool = False,
        curved: bool = False,
    ) -> Program:
        """The LP in increments. The `watched` limits are elastic rows; other bounds stay bounds.

        With `curved`, each cost's curvature within its step limit is modelled by tangents.
        """
        limits, original = self.source.limits, self.source.problem.program
        free = limits.without(original, watched)
        # A variable beyond its bounds may always come back.
        inside = np.clip(self.x, original.vector("lower"), original.vector("upper"))
        steps = steps + np.abs(self.x - inside)
        lower, upper = (
            np.clip(free.vector(part) - self.x, -steps, steps) for part in ("lower", "upper")
        )
        held = original.vector("lower") == original.vector("upper")
        if decoupled:
            for name, span in original.spans():
                held[span] |= name.endswith(("vm", "qg"))
        lower[held] = upper[held] = 0.0
        constraints, start = {}, 0
        for name, block in self.source.blocks.items():
            span = slice(start, start := start + block.rows.count)
            if not (decoupled and name.endswith("q_balance")):
                values = self.values[span]
                constraints[name] = Constraints(
                    block.labels,
                    Rows(self.jacobian[span]),
                    block.lower - values,
                    block.upper - values,
                )
        program = replace(
            free.with_vectors(value=np.zeros(len(lower)), lower=lower, upper=upper),
            name=f"{original.name}_lp",
            constraints=constraints,
            objective=Rows(sp.csr_array(self.gradient[None])),
            offset=original.value(self.x),
        )
        if curved and (costs := self.source.problem.costs):
            program = costs.with_bends(program, self.x, steps)
        values = self.limit_values[watched]
        block = Constraints(
            range(1, len(watched) + 1),
            Rows(self.limit_jacobian[watched]).widened(program.size),
            limits.lower[watched] - values,
            limits.natural_upper[watched] - values,
        )
        return program.with_elastic_rows("limit", block, penalty)
