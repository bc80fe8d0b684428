"""One linearisation of WLAV estimation, in Singh and Alvarado's primal and dual forms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, maximize

from .._errors import choose
from .._meters.measurements import Measurements
from .._network.tables.case import Network
from ..solvers.arrays import Bools, Floats, Ints, Sparse, dot, positions, without_round_off
from ..solvers.calculus import Evaluator, Rows
from ..solvers.components import ArrayConstraint, ArrayObjective, ArrayVar, index_set
from ._equations import Equations, Formulation
from ._parts import with_slacks

FORMS = ("primal", "dual")


@dataclass(frozen=True)
class Linearization:
    """Minimise offset + cost'dx + the rows' losses at residual - jacobian dx."""

    labels: np.ndarray
    buses: Ints
    free: Ints  # the variables behind the Jacobian's columns
    jacobian: Sparse
    residual: Floats
    up: Floats
    down: Floats
    cost: Floats
    offset: float

    @staticmethod
    def of(equations: Equations, function: Evaluator, x: Floats) -> "Linearization":
        point, free = function.at(x[function.free]), function.free
        return Linearization(
            equations.labels,
            equations.names,
            free,
            without_round_off(point.jacobian),
            equations.bounded_target - point.values,
            equations.up,
            equations.down,
            equations.cost[free],
            dot(equations.cost, x),
        )


def wlav_lp(
    net: Network,
    meters: Measurements,
    *,
    at: Any = "readings",
    form: str = "dual",
    radius: float = np.inf,
    zero_injection: bool = False,
    limits: str = "hard",
    penalty: float | None = None,
    scaling: str | None = None,
) -> Any:
    """The WLAV problem linearised at a result's state, with each step at most `radius`.

    The primal form has the steps `d_vm` and `d_va`. The dual form has the multipliers `pi`, and
    the steps are the duals of its rows `balance`. Both have the same optimal objective.
    """
    choose("form", form, FORMS)
    equations = Equations.of(
        net, meters, zero_injection, Formulation(limits, penalty, scaling, blunt=True)
    )
    x = equations.starting(at)[0]
    linear = Linearization.of(equations, Evaluator(equations.rows, x, equations.free), x)
    return (primal_form if form == "primal" else dual_form)(linear, radius)


def primal_form(linear: Linearization, radius: float = np.inf) -> Any:
    """Equations (3) to (5)."""
    model, n = ConcreteModel("wlav_lp"), len(linear.buses)
    size = max(2 * n, linear.free[-1] + 1)
    held = positions(linear.free, size) < 0
    model.buses, model.readings = index_set(linear.buses), index_set(linear.labels)
    model.d_vm = ArrayVar(model.buses, lower=-radius, upper=radius, fixed=held[:n])
    model.d_va = ArrayVar(model.buses, lower=-radius, upper=radius, fixed=held[n : 2 * n])
    steps = [model.d_vm, model.d_va]
    if size > 2 * n:
        model.d_shortfall = ArrayVar(index_set([0]))
        steps.append(model.d_shortfall)
    weights = np.concatenate([linear.up, linear.down])
    for name, side in (("eta", linear.up), ("rho", linear.down)):
        model.add_component(name, _slack(model.readings, np.isinf(side)))
    variables, rhs = [*steps, model.eta, model.rho], linear.residual
    rows = with_slacks(Rows(linear.jacobian).moved(linear.free, size), 1.0, -1.0)
    model.fit = ArrayConstraint(model.readings, variables, rows, lower=rhs, upper=rhs)
    cost = np.concatenate([np.zeros(size), np.where(np.isinf(weights), 0.0, weights)])
    cost[linear.free] = linear.cost
    model.objective = ArrayObjective(variables, cost, offset=linear.offset)
    return model


def dual_form(linear: Linearization, radius: float = np.inf) -> Any:
    """Equations (16) to (18). A limit on the step lets each balance be missed, at that price."""
    model, n = ConcreteModel("wlav_lp"), len(linear.buses)
    kind, bus = np.divmod(linear.free, n)
    names = np.array(["vm", "va", "shortfall"], object)[kind]
    model.states = index_set(list(zip(names.tolist(), linear.buses[bus].tolist(), strict=True)))
    model.readings = index_set(linear.labels)
    model.pi = ArrayVar(model.readings, lower=-linear.down, upper=linear.up)
    variables, rows, gains = [model.pi], Rows(linear.jacobian.T.tocsr()), [linear.residual]
    if radius < np.inf:
        for name in ("surplus", "deficit"):
            model.add_component(name, _slack(model.states, kind == 2))
            variables.append(model.component(name))
            gains.append(np.full(len(kind), -radius))
        rows = with_slacks(rows, -1.0, 1.0)
    model.balance = ArrayConstraint(
        model.states, variables, rows, lower=linear.cost, upper=linear.cost
    )
    model.objective = ArrayObjective(
        variables, np.concatenate(gains), offset=linear.offset, sense=maximize
    )
    return model


def _slack(index: Any, barred: Bools) -> ArrayVar:
    """Barred by a bound, which a user's fixing and unfixing cannot lift."""
    return ArrayVar(index, lower=0.0, upper=np.where(barred, 0.0, np.inf))
