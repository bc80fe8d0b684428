"""Small networks of our own, and answers from independent tools."""

import sys
from dataclasses import replace
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_grid as pg

EXAMPLES = Path(__file__).parent.parent / "docs/examples"


def benchmark(name):
    """A module of `benchmarks`, which is no installed package."""
    spec = spec_from_file_location(name, EXAMPLES.parent.parent / f"benchmarks/{name}.py")
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def bus(number, kind=1, p=0.0, q=0.0, g=0.0, b=0.0, va=0.0):
    return [number, kind, p, q, g, b, 1, 1.0, va, 138, 1, 1.1, 0.9]


def gen(at, p=0.0, v=1.0, on=1, p_min=0.0, p_max=300.0, q_max=200.0):
    return [at, p, 0, q_max, -q_max, v, 100, on, p_max, p_min]


def line(a, b, r=0.01, x=0.1, c=0.0, rate=0.0, tap=0.0, shift=0.0, on=1, angles=(-360, 360)):
    return [a, b, r, x, c, rate, 0, 0, tap, shift, on, *angles]


def case(buses, gens, lines, costs=None):
    fields = {"baseMVA": 100.0, "bus": buses, "gen": gens, "branch": lines}
    return pg.read_case(fields | ({} if costs is None else {"gencost": costs}))


def edited(net, table, rows, column, value):
    array = getattr(net, table).copy()
    array[rows, column] = value
    return net.replace(**{table: array})


def awkward():
    """Unsorted bus numbers, taps, a shifter, shunts, parallel lines and two generators on a bus."""
    return case(
        [
            bus(10, 3, va=12),
            bus(7, 2, 20, 5),
            bus(9001, 1, 60, 25, g=3, b=19),
            bus(4, 1, 45, 10, b=-8),
            bus(5),
        ],
        [gen(10, v=1.04), gen(7, 30, 1.02), gen(7, 15, 1.02)],
        [
            line(10, 7, c=0.04),
            line(7, 9001, 0.02, 0.12, 0.03),
            line(7, 9001, 0.03, 0.15),
            line(10, 4, 0.002, 0.08, tap=0.96, shift=4),
            line(4, 5, 0.03, 0.09, 0.02),
            line(9001, 5, 0.0, 0.11, tap=1.03),
        ],
        [[2, 0, 0, 3, 0.02, 20, 5], [2, 0, 0, 3, 0.05, 15, 0], [2, 0, 0, 3, 0.1, 18, 0]],
    )


def table(*rows):
    """Readings from (id, type, bus or (branch, side), value, sigma[, lower, upper])."""
    records = []
    for name, kind, site, *numbers in rows:
        place = (
            dict(zip(("branch", "side"), site, strict=True))
            if isinstance(site, tuple)
            else {"bus": site}
        )
        figures = dict(zip(("value", "sigma", "lower", "upper"), numbers, strict=False))
        records.append({"id": name, "type": kind} | place | figures)
    return pd.DataFrame(records)


def with_rows(net, meters, *rows):
    return meters + pg.read_measurements(table(*rows), net)


def state_error(a, b):
    """The largest difference, in per unit and radians."""
    difference = (a.buses[["vm", "va"]] - b.buses[["vm", "va"]]).abs().max()
    return max(difference["vm"], np.radians(difference["va"]))


def solve(model, name="pc_pdipa", **options):
    """Solve without raising; the values are loaded if there is an optimum."""
    results = SolverFactory(name).solve(
        model,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.solution_status.name == "optimal":
        results.solution_loader.load_solution()
    return results


def optimum(model, name="pc_pdipa", **options):
    assert solve(model, name, **options).solution_status.name == "optimal"
    return pyo.value(model.objective)


def pypower_case(net):
    padded = np.pad(net.gen, ((0, 0), (0, max(21 - net.gen.shape[1], 0))))
    fields = {
        "version": "2",
        "baseMVA": net.base_mva,
        "bus": net.bus.copy(),
        "gen": padded,
        "branch": net.branch.copy(),
    }
    return fields if net.gencost is None else fields | {"gencost": net.gencost.copy()}


def pypower_flow(net, tolerance=1e-9):
    from pypower.api import ppoption, runpf

    result, success = runpf(pypower_case(net), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=tolerance))
    assert success
    return result


def confirm_dispatch(net, plan, tolerance=1e-5):
    """PYPOWER's power flow at the plan's controls must give its state, within every limit."""
    result, live, power = pypower_flow(plan.dispatched), net.gen[:, 7] > 0, tolerance * net.base_mva
    buses, gens, branches = result["bus"], result["gen"][live], result["branch"]
    assert np.allclose(buses[:, 7], plan.buses["vm"], rtol=0, atol=tolerance)
    assert np.allclose(branches[:, 13], plan.branches["p_from"], rtol=0, atol=power)
    ours = plan.generators[live]
    for column, name in ((1, "p"), (2, "q")):
        theirs = pd.Series(gens[:, column]).groupby(gens[:, 0]).agg(lambda g: g.sum(skipna=False))
        known = np.isfinite(theirs.to_numpy())  # PYPOWER cannot share out an infinite range
        assert np.allclose(
            theirs[known], ours.groupby("bus")[name].sum()[known], rtol=0, atol=power
        )
    loading = np.maximum(
        np.hypot(branches[:, 13], branches[:, 14]), np.hypot(branches[:, 15], branches[:, 16])
    )
    assert ((loading <= branches[:, 5] + power) | (branches[:, 5] == 0)).all()
    angles = pd.Series(buses[:, 8], buses[:, 0])
    across = angles[branches[:, 0]].to_numpy() - angles[branches[:, 1]].to_numpy()
    limited = branches[:, 11:13].any(axis=1) & (branches[:, 10] > 0)
    assert (
        np.maximum(branches[:, 11] - across, across - branches[:, 12])[limited]
        <= np.degrees(tolerance)
    ).all()
    if plan.problem != "rpd":
        assert (np.maximum(gens[:, 9] - ours["p"], ours["p"] - gens[:, 8]) <= power).all()
    if plan.problem != "sced":
        assert (np.maximum(gens[:, 4] - ours["q"], ours["q"] - gens[:, 3]) <= power).all()
        assert (
            np.maximum(buses[:, 12] - buses[:, 7], buses[:, 7] - buses[:, 11]) <= tolerance
        ).all()


def linear_model(cost, matrix, row_bounds, bounds, offset=0.0):
    """An LP as an ordinary Pyomo model."""
    import scipy.sparse as sp

    def finite(value):
        return float(value) if np.isfinite(value) else None

    matrix, model = sp.csr_array(matrix), pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(cost)), bounds=lambda _, j: (finite(bounds[0][j]), finite(bounds[1][j]))
    )
    model.rows = pyo.ConstraintList()
    for i, (low, high) in enumerate(zip(*row_bounds, strict=True)):
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
        if span.stop > span.start and (np.isfinite(low) or np.isfinite(high)):
            body = pyo.quicksum(a * model.x[j] for a, j in terms)
            model.rows.add(body == float(low) if low == high else (finite(low), body, finite(high)))
    model.objective = pyo.Objective(
        expr=pyo.quicksum(float(c) * model.x[j] for j, c in enumerate(cost) if c) + offset
    )
    return model


def rebased(net, base_mva):
    """The same network on another base."""
    branch, factor = net.branch.copy(), base_mva / net.base_mva
    branch[:, 2:5] *= [factor, factor, 1 / factor]
    return net.replace(base_mva=base_mva, branch=branch)


def spoiled(meters, rows, values):
    changed = meters.value.copy()
    changed[rows] = values
    return replace(meters, value=changed)


def by_equipment(flow):
    """A flow's voltages, and its power at each branch end, device and closed switch, by name."""
    buses, branches = flow.buses[flow.buses["energized"]], flow.branches.query("in_service")
    rows = [("v", name, "", vm, 0.004) for name, vm in zip(buses["name"], buses["vm"], strict=True)]
    for power in "pq":
        for table, column, side in (
            (branches, f"{power}_from", "from"),
            (branches, f"{power}_to", "to"),
            (flow.generators, power, ""),
            (
                flow.loads.assign(
                    p=flow.loads["p"] * own_signs(flow), q=flow.loads["q"] * own_signs(flow)
                ),
                power,
                "",
            ),
            (flow.switches.query("closed"), power, "from"),
        ):
            ids = table.get("id", table.index)
            rows += [(power, k, side, v, 1.0) for k, v in zip(ids, table[column], strict=True)]
    return pd.DataFrame(rows, columns=["type", "equipment", "side", "value", "sigma"])


def own_signs(flow):
    return np.where(flow.loads["kind"].isin(["plant", "source"]), -1, 1)
