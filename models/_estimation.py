"""The nonlinear estimation models."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import ConcreteModel

from .._errors import InputError, choose
from .._feeder.feeder import Feeder
from .._meters.forecast import with_forecast_rows
from .._meters.loss import Loss
from .._meters.measurements import Measurements
from .._meters.priors import Priors
from .._network.physics.formulas import POLAR, RECTANGULAR, Coordinates
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints, positions, with_values
from ..solvers.calculus import Rows, Terms, prior, redescending, square, stack
from ..solvers.components import ArrayConstraint, ArrayObjective, ArrayVar, index_set
from ._equations import Equations, Formulation, distinct
from ._feeder import FeederEquations
from ._parts import with_slacks

_PARAMETERS = ("tap", "resistance", "reactance")


def wlav(
    net: Network | Feeder,
    meters: Measurements,
    *,
    start: Any = "readings",
    zero_injection: bool = False,
    limits: str = "hard",
    penalty: float | None = None,
    scaling: str | None = None,
    unknowns: Any = None,
) -> Any:
    """Weighted least absolute values: minimise w'(eta + rho), with h(vm, va) + eta - rho = z.

    `fit` holds the readings by id, and `hard` the exact readings and hard limits. `unknowns`, such
    as {"tap": [8]}, adds `tap`, `resistance` and `reactance` by branch; those not named are fixed.
    """
    formulation = Formulation(limits, penalty, scaling, blunt=True)
    equations = _equations(net, meters, zero_injection, formulation, POLAR, unknowns)
    return wlav_model(equations, equations.starting(start)[0])


def wls(
    net: Network | Feeder,
    meters: Measurements,
    *,
    start: Any = "readings",
    zero_injection: bool = False,
    scaling: str | None = None,
    coordinates: str = "polar",
    squared_magnitudes: bool = False,
    unknowns: Any = None,
) -> Any:
    """Weighted least squares: minimise the sum of (residual / sigma)^2, with h(x) + residual = z.

    In rectangular coordinates the variables are `vr` and `vi`, measured from the angle of each
    island's reference bus. `squared_magnitudes` reads voltmeters as Meng and DeMarco do.
    """
    choose("coordinates", coordinates, ("polar", "rectangular"))
    system = POLAR if coordinates == "polar" else RECTANGULAR
    formulation = Formulation(scaling=scaling)
    equations = _equations(net, meters, zero_injection, formulation, system, unknowns)
    return wls_model(equations, equations.starting(start)[0], squared_magnitudes)


def robust(
    net: Network | Feeder,
    meters: Measurements,
    *,
    start: Any = None,
    zero_injection: bool = False,
    limits: str = "hard",
    penalty: float | None = None,
    threshold: float | None = None,
    unknowns: Any = None,
) -> Any:
    """Squares that stop growing at `threshold` sigmas, beside a faint forecast from the case.

    `estimate` has each reading's quantity by id, and `fit` ties it to the voltages. Our solvers
    anneal from the forecast; given a `start`, they descend from there as any other solver does.
    """
    formulation = Formulation(limits, penalty)
    equations = _equations(net, meters, zero_injection, formulation, POLAR, unknowns, True)
    priors = equations.first_priors(Loss("robust", threshold))
    x = equations.starting(priors.forecast.state if start is None else start)[0]
    return robust_model(equations, x, priors if start is None else priors.blurred(0.0))


def _equations(
    net: Network | Feeder,
    meters: Measurements,
    zero_injection: bool,
    formulation: Formulation,
    coordinates: Coordinates,
    unknowns: Any,
    is_robust: bool = False,
) -> Equations:
    if isinstance(net, Feeder):
        if unknowns:
            raise InputError("unknowns are not built for three-phase feeders")
        return FeederEquations.on(net, meters, formulation, is_robust)
    found = Equations.of(net, meters, zero_injection, formulation, coordinates, unknowns)
    if not is_robust:
        return found
    return Equations(found.net, with_forecast_rows(found.meters), found.formulation, found.physics)


def robust_model(equations: Equations, x: Floats, priors: Priors) -> Any:
    model, state = _with_state("robust", equations, x)
    function = equations.function.widened(len(x))
    model.readings = index_set(distinct(equations.meters.table.ids))
    model.estimate = ArrayVar(model.readings, value=function(x))
    variables, rows = [*state, model.estimate], with_slacks(function, -1.0)
    model.fit = ArrayConstraint(model.readings, variables, rows, lower=0.0, upper=0.0)
    _add_hard_rows(model, equations, equations.rows)
    variables = [*state, model.estimate]
    if len(soft := equations.soft_limits):
        model.limits = index_set(equations.labels[soft])
        model.eta, model.rho = (ArrayVar(model.limits, lower=0.0) for _ in range(2))
        rows = with_slacks(equations.rows.take(soft), 1.0, -1.0)
        model.limit = ArrayConstraint(model.limits, [*state, model.eta, model.rho], rows)
        variables += [model.eta, model.rho]
    model.objective = ArrayObjective(variables, np.zeros(sum(v.size for v in variables)))
    set_priors(model, equations, priors)
    return model


def set_priors(model: Any, equations: Equations, priors: Priors) -> None:
    """Put a scan into a robust model that was built for the same meters."""
    _set_hard_bounds(model, equations, equations.target, equations.up)
    count, first, soft = len(priors.weight), len(equations.cost), equations.soft_limits
    cost = np.concatenate(
        [equations.cost, np.zeros(count), equations.up[soft], equations.down[soft]]
    )
    if len(soft):
        model.limit.set_bounds(equations.target[soft], equations.target[soft])
    columns, used = first + np.arange(count)[None], np.flatnonzero(cost)
    ones = sp.csr_array((np.ones(count), np.arange(count), [0, count]), (1, count))
    tails, root = with_values(ones, ones.data * priors.tails), np.sqrt(priors.tails)
    value = np.where(priors.weight > 0, equations.meters.value, 0.0)
    terms = (
        Terms(redescending, columns, ones, (value, priors.weight, priors.limit, priors.blur)),
        Terms(
            prior,
            columns.copy(),
            tails,
            (priors.mean, priors.faint / root, priors.sharpness / root),
        ),
    )
    linear = sp.csr_array((cost[used], used, [0, len(used)]), (1, len(cost)))
    model.objective.set_row(Rows(linear, terms))


def wlav_model(equations: Equations, x: Floats) -> Any:
    model, state, rows = _common("wlav", equations, x, equations.rows)
    residual = equations.bounded_target[~equations.is_hard] - rows(x)
    model.eta = ArrayVar(model.readings, value=np.maximum(residual, 0.0), lower=0.0)
    model.rho = ArrayVar(model.readings, value=np.maximum(-residual, 0.0), lower=0.0)
    variables = [*state, model.eta, model.rho]
    model.fit = ArrayConstraint(model.readings, variables, with_slacks(rows, 1.0, -1.0))
    model.objective = ArrayObjective(variables, np.zeros(sum(v.size for v in variables)))
    set_readings(model, equations)
    return model


def wls_model(equations: Equations, x: Floats, squared_magnitudes: bool = False) -> Any:
    if equations.formulation.limits != "hard" and len(equations.is_floor):
        raise InputError("method 'wls' takes hard limits only")
    if squared_magnitudes and equations.laws.count:
        raise InputError("squared magnitudes are not built for three-phase feeders")
    rows = _with_squared_magnitudes(equations) if squared_magnitudes else equations.rows
    model, state, rows = _common("wls", equations, x, rows)
    model.residual = ArrayVar(model.readings)
    model.fit = ArrayConstraint(model.readings, [*state, model.residual], with_slacks(rows, 1.0))
    model.objective = ArrayObjective([model.residual], np.zeros(rows.count))
    set_readings(model, equations, squared_magnitudes)
    return model


def set_readings(model: Any, equations: Equations, squared_magnitudes: bool = False) -> None:
    """Put the values and weights into a model that was built for the same meters."""
    soft, is_wlav = ~equations.is_hard, model.name == "wlav"
    target = (equations.bounded_target if is_wlav else equations.target).copy()
    up, down = equations.up.copy(), equations.down
    if squared_magnitudes:
        # The variance of V^2 is (2 V sigma)^2.
        voltages = _voltage_rows(equations)
        up[voltages] /= 2 * np.maximum(target[voltages], 0.1)
        target[voltages] **= 2
    model.fit.set_bounds(target[soft], target[soft])
    _set_hard_bounds(model, equations, target, up)
    if is_wlav:
        model.objective.set_row(np.concatenate([equations.cost, up[soft], down[soft]]))
    else:
        count = int(soft.sum())
        weights = sp.csr_array((up[soft] ** 2, np.arange(count), [0, count]), (1, count))
        model.objective.set_row(Rows.of(count, Terms(square, np.arange(count)[None], weights)))


def _set_hard_bounds(model: Any, equations: Equations, target: Floats, up: Floats) -> None:
    if (hard := equations.is_hard).any():
        lower = np.where(np.isinf(up), target, -np.inf)
        upper = np.where(np.isinf(equations.down), target, np.inf)
        model.hard.set_bounds(lower[hard], upper[hard])


def state_variables(model: Any) -> list[ArrayVar]:
    names = ("vm", "va", "vr", "vi", *_PARAMETERS, "shortfall")
    return [model.component(name) for name in names if model.component(name) is not None]


def _common(
    name: str, equations: Equations, x: Floats, rows: Rows
) -> tuple[Any, list[ArrayVar], Rows]:
    """A model with the state and the hard rows; also returns the rows that are left."""
    (model, state), hard = _with_state(name, equations, x), equations.is_hard
    model.readings = index_set(equations.labels[~hard])
    _add_hard_rows(model, equations, rows)
    return model, state, rows.take(np.flatnonzero(~hard)) if hard.any() else rows


def _add_hard_rows(model: Any, equations: Equations, rows: Rows) -> None:
    if len(hard := np.flatnonzero(equations.is_hard)):
        labels = index_set(equations.labels[hard])
        model.hard = ArrayConstraint(labels, state_variables(model), rows.take(hard))


def _with_state(name: str, equations: Equations, x: Floats) -> tuple[Any, list[ArrayVar]]:
    physics, model = equations.physics, ConcreteModel(name)
    n = physics.n
    model.buses = index_set(equations.names)
    first, second = ("vm", "va") if physics.coordinates.polar else ("vr", "vi")
    model.add_component(first, ArrayVar(model.buses, value=x[:n]))
    held = positions(equations.held, n) >= 0
    model.add_component(second, ArrayVar(model.buses, value=x[n : 2 * n], fixed=held))
    if len((unknowns := equations.formulation.unknowns).rows):
        model.branches = index_set(unknowns.rows + 1)
        values = x[2 * n : physics.size].reshape(unknowns.moves.shape)
        for name, value, moves in zip(_PARAMETERS, values, unknowns.moves, strict=True):
            model.add_component(name, ArrayVar(model.branches, value=value, fixed=~moves))
    if equations.is_fuzzy:
        model.shortfall = ArrayVar(index_set([0]))
    return model, state_variables(model)


def _voltage_rows(equations: Equations) -> Ints:
    return np.flatnonzero(equations.meters.of_kind("vm")[equations.source[: equations.readings]])


def _with_squared_magnitudes(equations: Equations) -> Rows:
    voltages, rows = _voltage_rows(equations), equations.rows
    squares = equations.physics.squared_magnitudes(
        equations.meters.site[equations.source[voltages]]
    )
    order = np.arange(rows.count)
    order[voltages] = rows.count + np.arange(len(voltages))
    return stack([rows, squares]).take(order)
