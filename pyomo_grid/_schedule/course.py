"""What a schedule does in each period, as the arrays that its tables are made from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._errors import unwarned
from .._network.results.result import at_every_bus
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._readers.schedules.horizon import Horizon
from ..models._dc import DcProblem
from ..models._schedule.problem import ScheduleProblem
from ..solvers.arrays import Floats, scatter
from .solving import Answer


def values_of(problem: ScheduleProblem, answer: Answer) -> dict[str, Floats]:
    """The problem's `values`, with `price` and `reserve_price` in $/MWh."""
    horizon, cells = problem.horizon, problem.formulation.cells
    scale = horizon.hours[:, None] * problem.dc.net.base_mva
    price, reserve = (
        cells[name].spread(answer.duals.get(name, np.array(np.nan))) / scale
        for name in ("p_balance", "reserve_requirement")
    )
    # More load may always be shed, whatever it would cost to serve.
    price = np.where(cells["shed"].mask, np.minimum(-price, horizon.shed_price or 0.0), -price)
    return problem.values(answer.x) | {"price": price + 0.0, "reserve_price": reserve + 0.0}


@dataclass(frozen=True, eq=False)
class Course:
    """The model's `numbers` and `values`, by period and live element, in per unit."""

    horizon: Horizon
    dc: DcProblem
    numbers: dict[str, Floats]
    values: dict[str, Floats]
    after_outages: pd.DataFrame | None = None  # rows for the table of limits
    is_vouched_for: bool = False  # by an edited model, whose user has lifted any limit it passes

    @property
    def base(self) -> float:
        return self.dc.net.base_mva

    @cached_property
    def flows(self) -> Floats:
        return self.values["va"] @ self.dc.by_angles.T + self.dc.by_shifts

    @property
    def stored(self) -> Floats:
        """What each store gives."""
        return self.values["discharging"] - self.values["charging"]

    @property
    def curtailed(self) -> Floats:
        return (
            np.maximum(self.numbers["pg_max"] - self.values["pg"], 0.0) * self.horizon.is_variable
        )

    def network(self, period: int) -> Network:
        """Storage and shedding go into the loads."""
        horizon, base, demand = (
            self.horizon,
            self.base,
            self.horizon.demand.during(slice(period, period + 1)),
        )
        values, numbers = (
            {k: v[period % len(v)] for k, v in d.items()} for d in (self.values, self.numbers)
        )
        net, grid = horizon.net, horizon.net._grid
        with unwarned():
            if net.equipment:
                net = _with_loads(net, demand.of_loads(net)[0])
            if len(self.dc.links.rows):
                net = self.dc.links.written(net, (values["dc"] - self.dc.links.scheduled) * base)
            bus, gen, branch = map(net._without_results, ("bus", "gen", "branch"))
            bus[:, c.PD], bus[:, c.QD] = demand.p[0], demand.q[0]
            load, live = numbers["p_load"], grid.bus_places >= 0
            served = 1 - np.divide(values["shed"], load, out=np.zeros(len(load)), where=load > 0)
            stored = scatter(horizon.storage["place"], self.stored[period], grid.buses)
            bus[grid.bus_rows, c.PD] += (load - values["shed"] - stored) * base - demand.at_buses(
                horizon.net
            )[0]
            bus[live, c.QD] *= at_every_bus(grid, served)[live]
            bus[live, c.VA] = at_every_bus(grid, np.degrees(values["va"]))[live]
            outputs = np.c_[values["pg"], numbers["pg_min"], numbers["pg_max"]] * base
            outputs[:, 1] = outputs[:, 1:].min(axis=1)
            gen[grid.gen_rows[:, None], [c.PG, c.PMIN, c.PMAX]] = outputs
            gen[grid.gen_rows, c.GEN_STATUS] = values["on"]
            branch[grid.branch_rows[self.dc.rated], c.RATE_A] = numbers["rate"] * base
            return net.replace(bus=bus, gen=gen, branch=branch)


def _with_loads(net: Network, drawn: Floats) -> Network:
    """Each keeps its power factor, and its parts that go with the voltage."""
    loads = net._equipment.loads
    ratios = np.divide(drawn, own := loads["p"].to_numpy(), out=np.ones(len(drawn)), where=own != 0)
    parts = {name: loads[name] * ratios for name in ("q", "ip", "iq", "yp", "yq")}
    return net.replace(equipment=replace(net._equipment, loads=loads.assign(p=drawn, **parts)))
