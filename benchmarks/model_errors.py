"""How often `check_model` names what is wrong in a case, and what it costs."""

import warnings
from collections import Counter
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

import pyomo_grid as pg
from pyomo_grid._network.tables.grid import loops_joined

from .estimation import PEGASE, cold
from .measure import markdown, timed

KINDS = ("wrongly closed", "wrongly open", "tap", "impedance")
CASES = ("case118", "case300", PEGASE[0])
_SEEDS, _FEWER, _BAD = 30, 10, 0.01
_TAP, _STATUS = 8, 10


@cache
def _case(name: str) -> tuple[pg.Network, np.ndarray]:
    """With the rows of the branches that carry 10 MW or more and split nothing."""
    net = pg.read_case(name)
    start, end = net._rows_of(net.branch[:, :2].T)
    label = loops_joined(len(net.bus), start, end)
    carries = pg.power_flow(net).branches["p_from"].abs().to_numpy() >= 10
    return net, np.flatnonzero(carries & (label[start] == label[end]))


def spoiled(name: str, kinds: tuple[str, ...], layout: str, seed: int) -> tuple[Any, ...]:
    """A wrong case, readings of the true one, and each error's row, kind and true value."""
    (net, rows), random = _case(name), np.random.default_rng([seed, *map(KINDS.index, kinds)])
    while True:
        true, wrong, errors = net.branch.copy(), net.branch.copy(), {}
        for kind in kinds:
            row = random.choice(rows[net.branch[rows, _TAP] != 0] if kind == "tap" else rows)
            if kind == "tap":
                wrong[row, _TAP] *= 1 + random.choice([-0.025, 0.025])
                errors[row + 1] = kind, true[row, _TAP]
            elif kind == "impedance":
                wrong[row, 2:4] *= random.choice([1 / 3, 3])
                errors[row + 1] = kind, true[row, 3]
            else:
                (true if kind == "wrongly closed" else wrong)[row, _STATUS] = 0
                errors[row + 1] = "status", true[row, _STATUS]
        truth, case = net.replace(branch=true), net.replace(branch=wrong)
        is_whole = all(
            len(n._grid.reference) == 1 and n._grid.buses == len(net.bus) for n in (truth, case)
        )
        if len(errors) == len(kinds) and is_whole and pg.power_flow(truth).status == "converged":
            meters = pg.simulate(truth, layout, bad=_BAD, seed=seed)
            if layout == "full" or pg.observability(case, meters).observable:
                return case, meters, errors


def named(estimate: pg.Estimate, errors: dict[int, tuple[str, float]]) -> int:
    """How many of the errors it has, with a tap within 0.01 and a reactance within 20%."""
    found = estimate.model_errors.set_index(["branch", "kind"])["estimated"]
    return sum(
        abs(found.get((row, kind), np.inf) - true)
        <= (0.2 * abs(true) if kind == "impedance" else 0.01)
        for row, (kind, true) in errors.items()
    )


def _share(name: str, kinds: tuple[str, ...], layout: str, seeds: int) -> str:
    count = Counter[str]()
    for seed in range(seeds):
        case, meters, errors = spoiled(name, kinds, layout, seed)
        estimate = pg.estimate(case, meters, check_model=True)
        right, reported = named(estimate, errors), len(estimate.model_errors)
        count.update(named=right, alone=int(right == reported == 1), alarms=int(reported > 0))
    word = ("alarms", "alone", "named")[min(len(kinds), 2)]
    return f"{count[word]} of {seeds * max(len(kinds), 1)}"


def model_errors(limit: float) -> str:
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for layout, name in product(("full", "sparse"), CASES):
            seeds = _SEEDS if layout == "full" else _FEWER
            trials = [((kind,), _FEWER if kind == "impedance" else seeds) for kind in KINDS]
            trials += [(KINDS[:3], seeds), ((), 100 if layout == "full" else 50)]
            rows.append([name, layout, *(_share(name, kinds, layout, n) for kinds, n in trials)])
    header = ["Case", "Layout", *map(str.capitalize, KINDS), "Three at once", "False alarms"]
    return markdown(header, rows)


def model_check_cost(limit: float) -> str:
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for kinds in [(), *((kind,) for kind in KINDS[:3])]:
            ratios = []
            for seed in range(7):
                case, meters, _ = spoiled(PEGASE[1], kinds, "full", seed)
                plain = cold(*spoiled(PEGASE[1], (), "full", seed)[:2])[0]
                ratios.append(
                    timed(partial(pg.estimate, case.replace(), meters, check_model=True))[0] / plain
                )
            rows.append([kinds[0] if kinds else "none", float(np.median(ratios)), max(ratios[1:])])
    return markdown(["Error", "Median, in plain estimates", "Worst"], rows)
