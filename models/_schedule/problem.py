"""A schedule: the DC dispatch in every period, and what ties the periods together."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._network.tables.unused import without_ramps
from ..._readers.schedules.horizon import Horizon
from ...solvers.arrays import Floats, largest, selection
from .._costs import Costs
from .._dc import DcProblem
from .._program import Expressions, Program, Use
from .algebra import Formulation, Linear
from .commitment import Commitment


def dc_problem(horizon: Horizon) -> DcProblem:
    """Without the case's ramp rates, of which the reader has spoken."""
    return DcProblem(without_ramps(horizon.net)._on_usual_base())


def numbers_of(horizon: Horizon, dc: DcProblem) -> dict[str, Floats]:
    """The loads and limits, by period and element, in per unit, radians and hours."""
    base, one, storage = dc.net.base_mva, dc.network_program, horizon.storage
    powers = {
        "p_load": horizon.demand.at_buses(horizon.net),
        "pg_min": horizon.lowest,
        "pg_max": horizon.highest,
        "ramp_up": horizon.unit("ramp_up"),
        "ramp_down": horizon.unit("ramp_down"),
        "storage_power": storage["power"].to_numpy(),
        "storage_energy": storage["energy"].to_numpy(),
        "reserve_needed": horizon.reserve.to_numpy(),
    }
    angles, links = one.constraints["angle_limit"], one.variables.get("dc")
    numbers = {name: values / base for name, values in powers.items()} | {
        "rate": dc.ratings[dc.rated],
        "angle_min": angles.lower,
        "angle_max": angles.upper,
        "dc_min": links.lower if links else np.zeros(0),
        "dc_max": links.upper if links else np.zeros(0),
    }
    periods = len(horizon.hours)
    numbers = {k: np.broadcast_to(v, (periods, v.shape[-1])) for k, v in numbers.items()}
    return numbers | {"energy_budget": horizon.unit("energy")[None] / base}


class ScheduleProblem:
    """`one` is each period's program, if not the plain one.

    An `editable` problem also has rows that only matter once its parameters change.
    """

    def __init__(
        self,
        horizon: Horizon,
        dc: DcProblem,
        one: Program | None = None,
        editable: bool = False,
        numbers: dict[str, Floats] | None = None,
    ) -> None:
        self.horizon, self.dc, self._editable = horizon, dc, editable
        self.numbers, self._base = numbers or numbers_of(horizon, dc), dc.net.base_mva
        self._hours = horizon.hours[:, None]
        self.one = one or dc.network_program
        self.formulation = f = Formulation(self.one, len(horizon.hours))
        self._units, self._pg = f.cells["pg"].elements, f.terms["pg"]

        self._outputs()
        self.stored, self.shed = self._storage(), self._shedding()
        self._network()
        reserve = self._reserve()
        self._ramps(reserve)
        self._budgets()
        self._curtailment()
        self.commitment = (
            Commitment(f, horizon, reserve, self._base) if horizon.is_committed.any() else None
        )
        self.costs = dc.costs.over(horizon.hours, f.cells["pg"].labels)

    def _parameter(self, name: str, *uses: Use, **more: Any) -> None:
        self.formulation.parameter(name, self.numbers[name], *uses, **more)

    def _outputs(self) -> None:
        committed, highest = self.horizon.is_committed, self.numbers["pg_max"]
        self.formulation.bound("pg", np.where(committed, 0.0, self.numbers["pg_min"]), highest)
        self._parameter("pg_min", Use("pg", "lower"), where=~committed)
        # A committed unit's maximum is also a coefficient, which does not follow.
        self._parameter("pg_max", Use("pg", "upper"), ceiling=np.where(committed, highest, np.inf))
        if "dc" in self.formulation.cells:
            self._parameter("dc_min", Use("dc", "lower"))
            self._parameter("dc_max", Use("dc", "upper"))

    def _storage(self) -> Linear:
        """Returns what the stores give each bus."""
        f, table, hours = self.formulation, self.horizon.storage, self._hours
        names, efficiency = table.index.tolist(), table["efficiency"].to_numpy()
        initial, final, least = table[["initial", "final", "min_energy"]].to_numpy().T / self._base
        charging = f.variable("charging", names, 0.0, self.numbers["storage_power"])
        discharging = f.variable("discharging", names, 0.0, self.numbers["storage_power"])
        charge = f.variable("charge", names, least, self.numbers["storage_energy"])
        gain = hours * (efficiency * charging - (1 / efficiency) * discharging)
        f.require("storage_balance", names, charge - charge.shifted(1, initial) - gain, 0.0, 0.0)
        is_last = np.arange(f.periods)[:, None] == f.periods - 1
        f.require("final_charge", names, charge, lower=final, where=is_last)
        f.costs.append(hours * table["cost"].to_numpy() * self._base * discharging)
        self._parameter("storage_power", Use("charging", "upper"), Use("discharging", "upper"))
        self._parameter("storage_energy", Use("charge", "upper"))
        return (discharging - charging).summed(selection(table["place"], self.dc.grid.buses).T)

    def _shedding(self) -> Linear:
        f, load, price = self.formulation, self.numbers["p_load"], self.horizon.shed_price
        where = (load >= 0) & (load > 0).any(axis=0) & (price is not None)
        shed = f.variable("shed", self.dc.grid.numbers, 0.0, load, where)
        f.costs.append(self._hours * (price or 0.0) * self._base * shed)
        return shed

    def _network(self) -> None:
        f = self.formulation
        for name, block in self.one.constraints.items():
            body = f.repeated(block.rows)
            if name == "p_balance":
                body += self.numbers["p_load"] - self.dc.grid.load.real
                body -= self.stored + self.shed
            f.require(name, block.labels, body, block.lower, block.upper)
        self._parameter("p_load", Use("p_balance", "both", -1.0), Use("shed", "upper"))
        self._parameter("rate", Use("rating", "lower", -1.0), Use("rating", "upper"))
        if after := self.one.constraints.get("security"):
            watched = self.one.constraints["rating"].labels.searchsorted(
                [k for k, _ in after.labels]
            )
            f.use("rate", Use("security", "lower", -1.0, watched))
            f.use("rate", Use("security", "upper", 1.0, watched))
        self._parameter("angle_min", Use("angle_limit", "lower"))
        self._parameter("angle_max", Use("angle_limit", "upper"))

    def _reserve(self) -> Linear:
        """Unless `units` says otherwise, renewable units and loads hold none."""
        f, horizon, highest = self.formulation, self.horizon, self.numbers["pg_max"]
        is_able = ~horizon.is_variable & (highest[0] > 0)
        most = np.where(np.isnan(own := horizon.unit("reserve")), np.where(is_able, np.inf, 0), own)
        holds = horizon.zones.any(axis=0) & (most > 0)
        reserve = f.variable("reserve", self._units, 0.0, most / self._base, holds)
        needed = self.numbers["reserve_needed"]
        f.require("reserve_requirement", horizon.reserve, reserve.summed(horizon.zones), needed)
        limited = holds & np.isfinite(highest) & (~horizon.is_committed | self._editable)
        f.require("headroom", self._units, self._pg + reserve, upper=highest, where=limited)
        f.costs.append(self._hours * horizon.unit("reserve_cost") * self._base * reserve)
        self._parameter("reserve_needed", Use("reserve_requirement", "lower"))
        f.use("pg_max", Use("headroom", "upper"))
        return reserve

    def _ramps(self, reserve: Linear) -> None:
        """Reserve must be within reach too."""
        f, horizon, steps = self.formulation, self.horizon, self.horizon.steps[:, None]
        initial = horizon.unit("initial") / self._base
        change = self._pg - self._pg.shifted(1, np.nan_to_num(initial))
        is_tied = ~horizon.is_committed & ((np.arange(f.periods) > 0)[:, None] | ~np.isnan(initial))
        for row, name, body in (
            ("rise", "ramp_up", change + reserve),
            ("fall", "ramp_down", change * -1.0),
        ):
            rate = self.numbers[name]
            f.require(row, self._units, body, upper=rate * steps, where=is_tied & np.isfinite(rate))
            self._parameter(name, Use(row, "upper", steps))

    def _budgets(self) -> None:
        most, energy = self.numbers["energy_budget"], (self._hours * self._pg).total()
        self.formulation.require(
            "budget", self._units, energy, upper=most, where=np.isfinite(most), is_timed=False
        )
        self._parameter("energy_budget", Use("budget", "upper"))

    def _curtailment(self) -> None:
        f, price, highest = (
            self.formulation,
            self.horizon.unit("curtailment_cost"),
            self.numbers["pg_max"],
        )
        where = self.horizon.is_variable & (price > 0)
        curtailed = f.variable("curtailed", self._units, where=where)
        f.require("curtailment", self._units, self._pg + curtailed, highest, highest, where)
        f.costs.append(self._hours * price * self._base * curtailed)
        f.use("pg_max", Use("curtailment", "both"))

    @cached_property
    def limited(self) -> Program:
        """All variables and constraints, and no objective yet."""
        return self.formulation.program()

    @cached_property
    def _other_costs(self) -> Linear:
        return self.formulation.cost()

    def priced(self, program: Program, costs: Costs) -> Program:
        """With the generators' `costs`, or tangents to them, and all others as its objective."""
        own, program = program.objective, costs.added_to(program)
        if self.commitment and (block := program.constraints.get("cost_curve")):
            curves = self.commitment.curves(costs, block)
            program = replace(program, constraints=program.constraints | {"cost_curve": curves})
        others = self._other_costs + self._idle_savings.summed(np.ones((1, len(self._units))))
        others = others.total()
        objective = program.objective + others.rows(program.size)
        objective = objective + own.widened(program.size) if own else objective
        return replace(program, objective=objective, offset=program.offset + others.constant.item())

    @cached_property
    def _idle_savings(self) -> Linear:
        """A unit that is off does not pay its cost's constant term."""
        off = self.commitment.on - 1.0 if self.commitment else self._pg * 0.0
        return off * self.costs.polynomial[0].reshape(off.constant.shape)

    def generation_costs(self, program: Program, costs: Costs) -> Expressions:
        each, saved = costs.by_output(program), self._idle_savings
        rows = each.rows + saved.rows(program.size)
        return Expressions(each.labels, rows, each.offset + saved.constant.ravel())

    @property
    def slope(self) -> float:
        """The dearest price of one per unit for one period."""
        lines = self.costs.with_tangents(self.tangent_points(2))
        prices = np.concatenate([lines.polynomial[1], lines.slope, self._other_costs.matrix.data])
        return largest(prices) or 1.0

    def tangent_points(self, count: int) -> list[Floats]:
        """Evenly over each output's range."""
        low, high = (np.clip(self.numbers[k], -1e3, 1e3).ravel() for k in ("pg_min", "pg_max"))
        return list(np.linspace(low, high, count))

    def values(self, x: Floats) -> dict[str, Floats]:
        """By period and element: the variables, the load `unserved`, and the true costs."""
        cells, spans = self.formulation.cells, dict(self.limited.spans())
        names = ["va", "pg", "dc", "charging", "discharging", "charge", "shed", "reserve"]
        values = {k: cells[k].spread(x[spans.get(k, slice(0))]) for k in names if k in cells}
        balance = self.limited.constraints["p_balance"]
        return values | {
            "on": self._on(x),
            "unserved": cells["p_balance"].spread(balance.rows(x) - balance.lower),
            "running": self._running(x, self.costs),
            "other": self._other_costs(x),
        }

    def _on(self, x: Floats) -> Floats:
        return (
            self.commitment.on(x).round() if self.commitment else np.ones(self._pg.constant.shape)
        )

    def _running(self, x: Floats, costs: Costs) -> Floats:
        return costs(self._pg(x).ravel()).reshape(self._pg.constant.shape) * self._on(x)

    def cost_of(self, x: Floats, costs: Costs | None = None) -> float:
        """The whole cost, with the true curves or with tangents to them."""
        return float(self._running(x, costs or self.costs).sum() + self._other_costs(x).sum())
