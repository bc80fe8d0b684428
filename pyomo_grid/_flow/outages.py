"""The power flow after the loss of a branch or a generator, and the limits that it breaks."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._errors import InputError, choose, expect, unwarned
from .._network.edits.unknowns import element_row
from .._network.physics.ac import Physics
from .._network.results.result import Result, at_every_bus
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.fields import CURRENT, MW
from .._network.tables.grid import components
from .._network.tables.ratings import Ratings, end_voltages
from ..solvers.arrays import Floats, Ints
from .api import power_flow
from .compensation import Compensated, Edits, phasors
from .flow import case_outputs, scheduled
from .islanding import Splits

Outage = tuple[str, int]  # "branch" or "generator", and the 0-based row
RATINGS = {"A": c.RATE_A, "B": c.RATE_B, "C": c.RATE_C}
TOGETHER = 32  # outages; more would leave the cache
_SLIGHT = 1e-6  # of a rating, and per unit of voltage
_COLLAPSING = 0.7  # per unit; below it, only Newton's method is trusted to find the upper solution


class After(NamedTuple):
    """Columns of `overloads` are a branch's row and its loading; of `voltages`, a bus's and vm."""

    converged: bool
    lost_mw: float
    max_loading: float = np.nan
    min_vm: float = np.nan
    max_vm: float = np.nan
    overloads: Floats = np.zeros((2, 0))
    voltages: Floats = np.zeros((2, 0))


def chosen_rows(net: Network, table: str, chosen: Any, argument: str) -> Ints:
    """The 0-based rows of "all" live "branches" or "generators", or of those that a user names."""
    expect(argument, chosen, Iterable | None, "'all' or a list of rows")
    grid = net._grid
    live = np.union1d(grid.branch_rows, grid.link_rows) if table == "branches" else grid.gen_rows
    if table == "branches" and net.equipment:
        live = live[~net._equipment.branches["tie"].to_numpy()[live]]
    if isinstance(chosen, str):
        if chosen != "all":
            raise InputError(f"{argument} must be 'all' or a list of rows, not {chosen!r}")
        return live
    try:
        rows = [element_row(net, table, one) for one in (() if chosen is None else chosen)]
    except InputError as error:
        raise InputError(f"{argument}: one is not in the case: {error}") from None
    if len(dead := np.setdiff1d(rows, live)):
        raise InputError(f"{argument}: row {int(dead[0]) + 1} is not in service")
    return np.unique(np.array(rows, int))


def ratings_after(net: Network, rating: str) -> Floats:
    """In MVA by row, or NaN. Where the case has no such rating, rate A holds."""
    choose("rating", rating, RATINGS)
    column = net.branch[:, RATINGS[rating]]
    return np.where(column > 0, column, net._ratings)


class OutageFlows:
    """`net` is a case whose stored voltages are its solution, and has `count` outages to come."""

    def __init__(self, net: Network, rating: str, count: int) -> None:
        self._net, self.grid = net, net._grid
        self._physics, self._splits = Physics(net._grid), Splits(net._grid)
        self._ratings = Ratings.of(net, RATINGS[rating])
        physics, grid = self._physics, self.grid
        self._rated = np.flatnonzero((self._ratings.sizes[:, grid.branch_rows] > 0).any(axis=0))
        ends = np.append(self._rated, grid.branches + self._rated)
        sizes, kinds = map(np.ravel, self._ratings.take(grid.branch_rows[self._rated]))
        per_rating = np.nan_to_num(net.base_mva / sizes)
        self._by_current, self._by_mw = (np.flatnonzero(kinds == kind) for kind in (CURRENT, MW))
        self._own = physics.own[ends]
        admittances = np.append(physics.y_own[ends], physics.y_other[ends]) * np.tile(per_rating, 2)
        places = np.tile(np.arange(len(ends)), 2), np.append(self._own, physics.other[ends])
        self._currents = sp.csr_array((admittances, places), (len(ends), grid.buses))
        self._buses = np.flatnonzero(net._is_live_bus)
        self._band = net.bus[self._buses][:, [c.VMIN, c.VMAX]].T.copy()
        x, wanted = np.append(grid.case_vm, grid.case_va), scheduled(physics, case_outputs(net))
        self._shared = Compensated(physics, x, wanted, count)

    def __call__(self, outages: list[Outage]) -> list[After]:
        found: dict[Outage, After] = {}
        for group, x in self._together(outages):
            found |= self._judged_together(group, x)
        return [found.get(outage) or self._alone(*outage) for outage in outages]

    def states(self, branches: list[int]) -> dict[int, Floats]:
        """The state after the loss of each of these live branches, where there is one."""
        found, places = {}, self.grid.branch_places
        for group, x in self._together([("branch", self.grid.branch_rows[k]) for k in branches]):
            for (_, row), state in zip(group, x.T, strict=True):
                if not state[: self.grid.buses].min() > _COLLAPSING:
                    flow = self._flow("branch", row)[0]
                    state = flow and np.append(flow._state.vm, flow._state.va)
                found[int(places[row])] = state
        return {
            branch: x
            for branch, x in found.items()
            if x is not None and len(x) == 2 * self.grid.buses
        }

    def _together(self, outages: list[Outage]) -> Iterator[tuple[tuple[Outage, ...], Floats]]:
        usual = [(outage, edit) for outage in outages if (edit := self._edit(*outage))]
        for first in range(0, len(usual), TOGETHER):
            group, edits = zip(*usual[first : first + TOGETHER], strict=True)
            together = Edits(*(np.array(part).T for part in zip(*edits, strict=True)))
            with np.errstate(all="ignore"):
                x = self._shared.solve(together)
            yield group, x

    def _edit(self, kind: str, row: int) -> tuple[Any, ...] | None:
        """None where the slack is lost, a setpoint changes, or the outage parts a bus."""
        net, grid = self._net, self.grid
        if kind == "branch":
            if (branch := grid.branch_places[row]) < 0 or self._splits.takes_slack[branch]:
                return None
            # What is cut off stays fed through the branch, but no longer loads the rest.
            ends = np.array([branch, grid.branches + branch])
            return np.where(self._splits.is_cut_end[:, branch], -1, ends), -1, 0, 0j
        place = grid.gen_rows.searchsorted(row)
        bus = grid.gen_bus[place]
        others = (grid.gen_bus == bus) & grid.gen_controls & (grid.gen_rows != row)
        if (grid.is_slack[bus] and not others.any()) or (
            net.gen[grid.gen_rows[others], c.VG] != grid.case_vm[bus]
        ).any():
            return None
        released = bus if grid.holds_voltage[bus] and not others.any() else -1
        return np.full(2, -1), released, bus, complex(*net.gen[row, [c.PG, c.QG]]) / net.base_mva

    def _judged_together(self, outages: tuple[Outage, ...], x: Floats) -> dict[Outage, After]:
        net, grid, found = self._net, self.grid, {}
        voltages, factors, mw = phasors(x), x[self._own], self._by_mw
        currents, factors[self._by_current] = self._currents @ voltages, 1.0
        loadings = np.abs(currents) * factors
        loadings[mw] = np.abs((voltages[self._own[mw]] * currents[mw].conj()).real)
        loadings = np.maximum(*np.split(loadings, 2)).T.copy()
        for outage, vm, loading in zip(outages, x[: grid.buses].T.copy(), loadings, strict=True):
            branch = grid.branch_places[outage[1]] if outage[0] == "branch" else -1
            loading[self._rated == branch], lost = np.nan, 0.0
            if branch >= 0 and self._splits.splits[branch]:
                is_cut = self._splits.cut_off(branch)
                vm[is_cut], loading[is_cut[grid.start[self._rated]]] = np.nan, np.nan
                lost = _load_of(net, self._buses[is_cut[grid.bus_places[self._buses]]])
            if np.fmin.reduce(vm) > _COLLAPSING:
                rated = grid.branch_rows[self._rated]
                found[outage] = self._judged(lost, rated, loading, vm[grid.bus_places[self._buses]])
        return found

    def _judged(self, lost: float, rows: Ints, loading: Floats, vm: Floats) -> After:
        low, high = self._band
        over = np.flatnonzero(loading > 1 + _SLIGHT)
        off = np.flatnonzero((vm < low - _SLIGHT) | (vm > high + _SLIGHT))
        return After(
            True,
            lost,
            np.fmax.reduce(loading, initial=np.nan),
            np.fmin.reduce(vm),
            np.fmax.reduce(vm),
            np.array([rows[over], loading[over]]),
            np.array([self._buses[off], vm[off]]),
        )

    def judged_flow(self, flow: Result, lost: float = 0.0) -> After:
        table = flow.branches
        flows = np.array([table[f"p_{end}"] + 1j * table[f"q_{end}"] for end in ("from", "to")])
        loading = self._ratings.loading(flows, end_voltages(flow.network, flow._state.vm))
        loading[~table["in_service"].to_numpy()] = np.nan
        loading[self.grid.link_rows] = np.nan
        vm = flow.buses["vm"].to_numpy()[self._buses]
        return self._judged(lost, np.arange(len(table)), loading, vm)

    def _alone(self, kind: str, row: int) -> After:
        flow, lost = self._flow(kind, row)
        return self.judged_flow(flow, lost) if flow else After(False, lost)

    def _flow(self, kind: str, row: int) -> tuple[Result | None, float]:
        """By Newton's method on the edited case; with the load that is lost."""
        net = self._net
        bus, gen, branch = net.bus.copy(), net.gen.copy(), net.branch.copy()
        (branch if kind == "branch" else gen)[
            row, c.BR_STATUS if kind == "branch" else c.GEN_STATUS
        ] = 0
        cut = _cut_off(net, branch, gen)
        bus[cut, c.BUS_TYPE], lost = c.ISOLATED, _load_of(net, cut)
        try:
            with unwarned():
                flow = power_flow(net.replace(bus=bus, gen=gen, branch=branch))
        except InputError:  # no generator is left
            return None, _load_of(net, self._buses)
        return flow if flow.status == "converged" else None, lost


def with_state(net: Network, flow: Result) -> Network:
    """With the flow's voltages stored. Outputs stay as they are scheduled."""
    bus, live, grid = net.bus.copy(), net._grid.bus_places >= 0, net._grid
    state = at_every_bus(grid, flow._state.vm), np.degrees(at_every_bus(grid, flow._state.va))
    bus[live, c.VM], bus[live, c.VA] = (column[live] for column in state)
    return net.replace(bus=bus, origin=net.origin)


def _load_of(net: Network, rows: Ints) -> float:
    return float(np.maximum(net.bus[rows, c.PD], 0.0).sum())


def _cut_off(net: Network, branch: Floats, gen: Floats) -> Ints:
    """The bus rows outside the largest part of their island that still has a generator."""
    grid = net._grid
    rows = np.flatnonzero(is_live := net._is_live_bus)
    ends = net._rows_of(branch[branch[:, c.BR_STATUS] > 0, :2].T)
    part = components(len(net.bus), *ends[:, is_live[ends].all(axis=0)])
    is_fed = np.isin(part, part[net._rows_of(gen[gen[:, c.GEN_STATUS] > 0, c.GEN_BUS])])
    island, has_slack = (
        grid.island[grid.bus_places[rows]],
        np.isin(part, part[grid.bus_rows[grid.reference]]),
    )
    order = np.lexsort((has_slack[rows], (np.bincount(part)[part] * is_fed)[rows], island))
    kept = part[rows[order[np.diff(island[order], append=-1) != 0]]]
    return rows[~(np.isin(part, kept) & is_fed)[rows]]
