"""Dispatch beside Ipopt and HiGHS, LP files beside HiGHS, files, and start-up."""

import subprocess
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_grid as pg

from . import energy_models, peers
from .estimation import solve
from .measure import markdown, median_of, require, timed


def opf(limit: float) -> str:
    rows = []
    for name in ("1354_pegase", "2869_pegase", "9241_pegase"):
        net, runs = pg.read_case(f"pglib_opf_case{name}"), []
        for solver in ("pc_pdipa", "cyipopt_direct"):
            model = pg.models.opf(net)
            seconds, results = timed(
                partial(SolverFactory(solver).solve, model, time_limit=10 * limit)
            )
            runs.append((seconds, results.extra_info.iterations, results.incumbent_objective))
        require(abs(runs[0][2] / runs[1][2] - 1) < 1e-6, f"OPF on {name}")
        rows.append([name, *runs[0][:2], *runs[1][:2], runs[1][0] / runs[0][0]])
    return markdown(
        ["PGLib case", "pc_pdipa (s)", "Iterations", "Ipopt (s)", "Iterations", "Times ours"], rows
    )


def dispatch_lp(limit: float) -> str:
    rows = []
    for topology in ("mesh", "block"):
        net = pg.generate_network(pg.read_case("case118"), 2124, topology, seed=1)
        ours, best = median_of(5, lambda net=net: solve(pg.models.rpd_lp(net)))  # type: ignore[misc]
        rows.append([topology, ours])
        for label, options in peers.HIGHS_METHODS.items():
            seconds, value = median_of(
                3, partial(peers.highs, pg.models.rpd_lp(net), options, limit)
            )
            require(value is None or abs(value / best - 1) < 1e-5, f"{label} on the RPD LP")
            rows[-1].append(
                "no answer" if value is None else f"{seconds:.3g} ({seconds / ours:.1f} times)"
            )
    return markdown(
        ["Topology", "pc_pdipa (s)", *(f"HiGHS {k} (s)" for k in peers.HIGHS_METHODS)], rows
    )


def ordinary_model(path: Path) -> Any:
    """An LP file as a model of plain Pyomo variables, constraints and expressions."""
    arrays, model = pg.read_lp(path), pyo.ConcreteModel()
    model.x = pyo.Var(list(arrays.x), bounds=lambda _, name: arrays.x[name].bounds)
    model.rows = pyo.ConstraintList()

    def plain(expression: Any) -> Any:
        terms = pyo.expr.decompose_term(expression)[1]
        return pyo.quicksum(a if v is None else a * model.x[v.index()] for a, v in terms)

    for row in arrays.rows.values():
        if row.body.nargs():
            model.rows.add(
                plain(row.body) == row.lb if row.equality else (row.lb, plain(row.body), row.ub)
            )
    model.objective = pyo.Objective(expr=plain(arrays.objective.expr), sense=arrays.objective.sense)
    return model


def lp_files(limit: float, folder: Path) -> str:
    """Every file of the folder that HiGHS finds an optimum for."""
    rows = {}
    SolverFactory("pc_pdipa").solve(energy_models.dispatch(40, 168))  # loads the kernels
    for path in sorted(folder.glob("*.mps*")):
        if peers.highs(pg.read_lp(path), {}, limit)[1] is None:
            continue
        model = ordinary_model(path)
        (theirs, highs), (ours, results) = (
            timed(partial(SolverFactory(name).solve, model)) for name in ("highs", "pc_pdipa")
        )
        best = highs.incumbent_objective
        require(abs(results.incumbent_objective - best) <= 1e-6 * max(1, abs(best)), path.name)
        own = results.timing_info.solver_time / highs.timing_info.highs_time
        rows[path.name.split(".")[0]] = ours / theirs, own, results.extra_info.iterations
    ratios = np.array(list(rows.values()))
    worst = [
        f"{list(rows)[k]}, {ratios[k, column]:.1f}"
        for column, k in enumerate(ratios[:, :2].argmax(axis=0))
    ]
    means = np.exp(np.log(ratios[:, :2]).mean(axis=0))
    table = zip(
        ("`solve` through SolverFactory", "The solvers alone"),
        map(float, means),
        worst,
        strict=True,
    )
    note = f"\nOver {len(rows)} LPs; pc_pdipa's median is {np.median(ratios[:, 2]):g} iterations.\n"
    return markdown(["Our time over HiGHS's", "Geometric mean", "Worst"], table) + note


def networks(limit: float) -> str:
    small, rows = pg.read_case("case118"), []
    makers = {"read case_ACTIVSg70k": partial(pg.read_case, "case_ACTIVSg70k")}
    makers |= {
        f"generate 100,000 buses, {t}": partial(pg.generate_network, small, 100_000, t, seed=1)
        for t in ("mesh", "block")
    }  # type: ignore[misc]
    for label, make in makers.items():
        seconds, net = timed(make)
        solving, flow = timed(partial(pg.power_flow, net))
        require(flow.converged, label)
        rows.append([label, seconds, solving, flow.iterations, seconds / solving])
    return markdown(["Work", "Seconds", "Its power flow (s)", "Iterations", "Ratio"], rows)


def start_up(limit: float) -> str:
    def run(*arguments: str) -> float:
        command = partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )
        return timed(command)[0]

    base = "import pyomo.environ, scipy.sparse, pandas"
    commands = {
        base: ("-c", base),
        "... and pyomo_grid": ("-c", base + ", pyomo_grid"),
        "... and its estimator and dispatch": (
            "-c",
            base + "; from pyomo_grid import estimate, dispatch",
        ),
        "pyomo-grid --help": ("-m", "pyomo_grid", "--help"),
    }
    rounds = [[run(*arguments) for arguments in commands.values()] for _ in range(9)]
    seconds = dict(zip(commands, np.median(rounds, axis=0).tolist(), strict=True))
    return markdown(
        ["Process", "Seconds", "Ratio"], ([k, t, t / seconds[base]] for k, t in seconds.items())
    )


def lp_counts(limit: float, folder: Path) -> str:
    """How many LPs each solver ends as HiGHS does."""
    solvers = ["pc_pdipa", "pdipa", "affine_scaling", "log_barrier"]
    counts = {name: Counter[str]() for name in solvers}
    totals = Counter[str]()
    for path in sorted(folder.glob("*.mps*")):
        table = pg.compare(pg.read_lp(path), [*solvers, "highs"], time_limit=limit)
        if (expected := table["status"]["highs"]) == pg.solvers.Status.TIME_LIMIT:
            expected = pg.compare(pg.read_lp(path), ["highs"])["status"]["highs"]
        kind = "optimal" if expected == "optimal" else "none"
        totals[kind] += 1
        for name in solvers:
            status = table["status"][name]
            require(status != "optimal" or table["gap"][name] < 1e-6, f"{name} on {path.name}")
            counts[name][kind] += status == expected
    header = ["Solver", f"Solved, of {totals['optimal']}"]
    header.append(f"Proved infeasible or unbounded, of {totals['none']}")
    return markdown(header, ([name, c["optimal"], c["none"]] for name, c in counts.items()))
