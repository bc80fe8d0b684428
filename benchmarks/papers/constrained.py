"""The test results of the paper on constrained LAV estimation: the 14-bus case's external part."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

import pyomo_grid as pg

from ..measure import require
from . import Claim, joined

_TIES = {"5-6": 10, "9-10": 16, "9-14": 17}
_TIGHT = (9.40, 9.45), (3.55, 4.0)
_LARGE, _SMALL = (-74.0, 25.0), (-24.0, 8.0)


def _readings(net: pg.Network, external_flow: bool = True) -> pd.DataFrame:
    """The meter set of the worked example in docs/estimation.md."""
    exact = pg.simulate(net, noise=0, sigma={"vm": 0.01, "p_flow": 1, "q_flow": 1}).to_frame()
    exact.loc[exact["branch"].isin(_TIES.values()), "sigma"] = 1.5
    unseen = exact["branch"].isin([12, 13, 18, 19, 20] + [11] * (not external_flow))
    unseen |= (exact["type"] == "vm") & exact["bus"].isin([6, 10, 11, 12, 13, 14])
    return exact[~unseen & ~(exact["type"].str.endswith("inj") & exact["bus"].isin([5, 9]))]


def claims() -> Iterator[Claim]:
    net = pg.read_case("case14")
    truth = pg.power_flow(net)

    def run(
        wrong: dict[int, Any],
        ranges: Any = (),
        second_tie: bool = False,
        external_flow: bool = True,
        **arguments: Any,
    ) -> pg.Estimate:
        readings = _readings(net, external_flow).copy()
        for bus, values in wrong.items():
            readings.loc[readings["bus"].isin([bus]), "value"] = values
        limits = [
            {"id": kind, "type": kind, "branch": 17, "side": "from", "lower": a, "upper": b}
            for kind, (a, b) in zip(("p_flow", "q_flow"), ranges, strict=False)
        ]
        limits += [
            {"type": "p_flow", "branch": 10, "side": "from", "lower": 44, "upper": 44.2}
        ] * second_tie
        table = pd.concat([readings, pd.DataFrame(limits)])
        found = pg.estimate(net, table, **{"limits": "penalty", "set_aside": False} | arguments)
        require(found.converged, found.status)
        return found

    def miss(estimate: pg.Estimate, bus: int = 14) -> float:
        return abs(estimate.buses.loc[bus, "p"] - truth.buses.loc[bus, "p"])

    def words(*estimates: pg.Estimate, bus: int = 14) -> str:
        return f"bus {bus} at {joined((e.buses.loc[bus, 'p'] for e in estimates), '.1f')} MW"

    flows = truth.branches.loc[list(_TIES.values()), "p_from"]
    close = (flows - [44.10, 5.23, 9.43]).abs().max() < 0.05
    yield Claim(
        "Table 2", "The real flows on the ties", "44.10, 5.23, 9.43 MW", joined(flows, ".2f"), close
    )
    cause = "The noise decides which are met, and the paper gives neither it nor the meter set."
    yield Claim(
        "Tables 1 and 2", "Which right readings are met exactly", "9 of 18", "", None, cause
    )
    for name, values in (
        ("A wrong injection of -74 MW at bus 14", _LARGE),
        ("One of -24 MW", _SMALL),
    ):
        free, held = run({14: values}), run({14: values}, _TIGHT)
        claim = f"{name} is accepted, and limits on flow 9-14 make it rejected"
        holds = miss(free) > 0.9 * abs(values[0] + 14.9) and miss(held) < 1
        yield Claim("Section 4", claim, "rejected; the truth is -14.9 MW", words(free, held), holds)
    wider = [run({14: _LARGE}, (band, _TIGHT[1])) for band in (_TIGHT[0], (9.0, 9.9), (8.0, 12.0))]
    claim = "Limits of 9.0 to 9.9 and 8 to 12 MW reject it too, less accurately"
    holds = miss(wider[0]) < miss(wider[1]) < miss(wider[2]) < 10
    yield Claim("Section 4", claim, "no figures", words(*wider[1:]), holds)
    both = {6: _LARGE, 14: _LARGE}
    free, held = run(both), run(both, _TIGHT)
    claim = "With buses 6 and 14 wrong, only 6 is rejected until there are limits"
    holds = miss(free, 6) < 10 < miss(free) and max(miss(held), miss(held, 6)) < 10
    alone, tied = run({6: _LARGE}), run({6: _LARGE}, _TIGHT, second_tie=True)
    cause = (
        "Our meter set checks bus 6 less well than the paper's must. Wrong on its own, it is still "
        f"accepted ({words(alone, bus=6)}), until tie 5-6 has limits too ({words(tied, bus=6)})."
    )
    ours = f"{words(free, held, bus=6)}; {words(free, held)}"
    yield Claim("Section 4", claim, "no figures; the truth at 6 is -11.2 MW", ours, holds, cause)
    free, held = run({13: _LARGE}), run({13: _LARGE}, _TIGHT)
    claim = "A wrong injection at bus 13 is accepted, and one tie's limits do not mend it"
    yield Claim(
        "Section 4",
        claim,
        "no figures; the truth is -13.5 MW",
        words(free, held, bus=13),
        min(miss(free, 13), miss(held, 13)) > 10,
    )
    free, held = (run({14: _LARGE}, ranges, external_flow=False) for ranges in ((), _TIGHT))
    claim = "The first test goes alike with no flow meter in the external part"
    yield Claim("Section 4", claim, "no figures", words(free, held), miss(held) < 1 < miss(free))
    false = [(30.0, 31.0)]
    soft = run({}, false)
    flow = f"flow 9-14 at {soft.branches.loc[17, 'p_from']:.1f} MW"
    yield Claim(
        "Section 4",
        "Wrong limits, here 30 to 31 MW, are overruled",
        "overruled",
        flow,
        soft.limits["overruled"].all(),
    )
    stiff, hard = run({}, false, penalty=1e5), run({}, false, limits="hard")
    ours = f"objectives {stiff.objective:.3f} and {hard.objective:.3f}"
    yield Claim(
        "Appendix A",
        "A large penalty gives the hard answer",
        "equal",
        ours,
        abs(stiff.objective / hard.objective - 1) < 1e-5,
    )
