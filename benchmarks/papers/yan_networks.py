"""Networks and LPs to the sizes of Tables 4.1 and 4.2 of Yan's thesis."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import pyomo_grid as pg
from pyomo_grid._dispatch.outcome import Outcome
from pyomo_grid._dispatch.thesis import ThesisRules, thesis_lps
from pyomo_grid.models._ac_problem import AcProblem
from pyomo_grid.solvers.running import Run, Runner

from ..measure import require

KINDS, SEEDS = ("sced", "rpd"), range(3)


def _dispatched(net: pg.Network) -> pg.Dispatch:
    plan = pg.dispatch(net, "sced")
    require(plan.converged, f"sced on {net.name}: {plan.status}")
    return plan


@cache
def _block(seed: int) -> pg.Network:
    """case118 with its 19 running units at seeded costs, and one line rated where that binds."""
    net, random = pg.read_case("case118"), np.random.default_rng(seed)
    gen, costs, branch = net.gen.copy(), net.gencost.copy(), net.branch.copy()
    gen[gen[:, 1] == 0, 8] = 0.0  # the others are compensators
    costs[:, 4:6] = random.uniform([0.001, 1.5], [0.004, 3.5], (len(gen), 2))
    net = net.replace(gen=gen, gencost=costs)
    was, now = (
        np.hypot(result.branches["p_from"], result.branches["q_from"]).to_numpy()
        for result in (pg.power_flow(net), _dispatched(net))
    )
    line = np.argmax((now - was) * (was > 100))
    branch[line, 5] = 1.08 * was[line]
    return net.replace(branch=branch)


@cache
def network(kind: str, buses: int, seed: int) -> pg.Network:
    """As in the thesis, RPD starts from the SCED answer, and has no rated line."""
    if kind == "sced":
        return pg.generate_network(_block(seed), buses, seed=seed)
    net = _dispatched(network("sced", buses, seed)).dispatched
    return net.replace(branch=net.branch * (np.arange(net.branch.shape[1]) != 5))


def first_lp(kind: str, buses: int, seed: int) -> Any:
    return getattr(pg.models, f"{kind}_lp")(network(kind, buses, seed), increments=True)


class Recorder(Runner):
    """The thesis's solver, which keeps the LPs that it is given."""

    def __init__(self) -> None:
        super().__init__("pc_pdipa", {"preset": "paper"})
        self.models: list[Any] = []

    def run(self, model: Any, **arguments: Any) -> Run:
        self.models.append(model)
        return super().run(model, **arguments)


def sequence(
    net: pg.Network, kind: str, runner: Runner, scale: float = 1.0, most: int = 60, **changes: Any
) -> tuple[Outcome, float]:
    """The thesis's successive LPs, with step limits times `scale`, and their last objective."""
    rules, problem = ThesisRules.of(kind), AcProblem.of(net, kind)
    steps = replace(rules.steps, **{k: scale * getattr(rules.steps, k) for k in ("p", "q", "vm")})
    changes = {"least_share": min(rules.least_share / scale, 1)} | changes
    outcome = thesis_lps(problem, runner, replace(rules, steps=steps, **changes), most)
    return outcome, problem.program.value(outcome.x)
