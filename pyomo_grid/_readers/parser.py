"""From rows of cells to checked `Measurements`."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._meters.kinds import CODES, ON_BRANCH
from .._meters.measurements import Measurements
from .._network import columns as c
from .._network.case import Network
from .._network.errors import InputError, choose, listed, warn
from ..solvers.arrays import Bools, Floats, Ints
from .numbers import parse_numbers
from .plausibility import warn_of_likely_mistakes
from .sheets import Row, Sheet, plain_word
from .writers import FORMULA

_NUMERIC = ("bus", "to_bus", "circuit", "branch", "value", "sigma", "lower", "upper")
# A name's kind at a bus, and on a branch.
_TYPES = {name: (name, name) for name in CODES} | {
    name.replace("_", ""): (name, name) for name in CODES
}
_TYPES |= dict.fromkeys(("v", "u", "vmag", "voltage", "vm_pu"), ("vm", "vm"))
_TYPES |= dict.fromkeys(("angle", "theta", "va_degree"), ("va", "va"))
_TYPES |= dict.fromkeys(("i", "im", "current"), ("i_flow", "i_flow"))
_TYPES |= {"p": ("p_inj", "p_flow"), "q": ("q_inj", "q_flow"), "ia": ("ia_flow", "ia_flow")}
_SIDES = {"": -1, "from": 0, "f": 0, "to": 1, "t": 1}


def cell_label(cell: Any, keep_numbers: bool = False) -> Any:
    if isinstance(cell, str):
        cell = cell.strip()
        return cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return cell if keep_numbers else str(cell)


class Parser:
    def __init__(self, table: Sheet, rows: list[Row], net: Network, decimal: str | None) -> None:
        choose("decimal", decimal, (None, ".", ","))
        self.table, self.net, self.count = table, net, len(rows)
        self.lines = np.array([line for line, _ in rows])
        self.cells = {name: [cells[k] for _, cells in rows] for name, k in table.columns.items()}
        given = {name: self.cells[name] for name in _NUMERIC if name in self.cells}
        numbers = parse_numbers(given, self.where, decimal, table.delimiter)
        self.numbers = {name: numbers.get(name, np.full(self.count, np.nan)) for name in _NUMERIC}

    def where(self, row: int) -> str:
        return self.table.at(self.lines[row])

    def refuse(self, broken: Bools, cause: str, *columns: str) -> None:
        """Raise for the first broken row. `cause` takes that row's cells in `columns`."""
        if broken.any():
            row = int(np.argmax(broken))
            cells = (cell_label(self.cells[name][row])[:40] for name in columns)
            raise InputError(f"{self.where(row)}: {cause.format(*cells)}")

    def measurements(self) -> Measurements:
        kind = self._kinds()
        element, at_to = self._elements(ON_BRANCH[kind])
        value, sigma, lower, upper = self._values()
        ids = [cell_label(cell) for cell in self.cells.get("id", [""] * self.count)]
        ids = [label or f"m{row}" for row, label in enumerate(ids, 1)]
        meters = Measurements._of(
            ids, kind, element, at_to=at_to, value=value, sigma=sigma, lower=lower, upper=upper
        )
        sites = meters._sites(self.net)
        grid, currents = self.net._grid, (kind == CODES["i_flow"]) & (sites >= 0)
        no_base = currents.copy()
        no_base[currents] = ~(
            grid.base_kv[np.concatenate([grid.start, grid.end])[sites[currents]]] > 0
        )
        self.refuse(no_base, "a current in kA needs its bus's baseKV, which the case leaves at 0")
        empty = np.isnan(value) & np.isinf(lower) & np.isinf(upper)
        for skipped, why in (
            (empty, "with no value"),
            ((sites < 0) & ~empty, "on a dead bus or branch"),
        ):
            if skipped.any():
                rows = f"{self.table.unit} {listed(self.lines[skipped])}"
                warn(f"{self.table.source}: skipped {skipped.sum()} readings {why}: {rows}")
        meters = meters[~empty & (sites >= 0)]
        warn_of_likely_mistakes(self.table.source, self.net, meters)
        return meters

    def _words(self, name: str, meanings: dict[str, Any]) -> list[Any]:
        cells = list(map(str, self.cells.get(name, [""] * self.count)))
        known = {cell: meanings.get(plain_word(cell)) for cell in set(cells)}
        return [known[cell] for cell in cells]

    def _kinds(self) -> Ints:
        pairs = self._words("type", _TYPES)
        unknown = np.array([pair is None for pair in pairs])
        self.refuse(unknown, "unknown type {!r}; the types are " + ", ".join(CODES), "type")
        on_branch = ~np.isnan(self.numbers["branch"]) | ~np.isnan(self.numbers["to_bus"])
        return np.array([CODES[pair[b]] for pair, b in zip(pairs, on_branch.tolist(), strict=True)])

    def _elements(self, on_branch: Bools) -> tuple[Ints, Bools]:
        net = self.net
        bus, to_bus, branch = (self.numbers[name] for name in ("bus", "to_bus", "branch"))
        by_row = on_branch & ~np.isnan(branch)
        by_buses = on_branch & ~by_row
        self.refuse(~on_branch & np.isnan(bus), "a {} reading needs a bus", "type")
        cause = "a {} reading needs a branch and a side, or a bus and a to_bus"
        self.refuse(by_buses & np.isnan(bus + to_bus), cause, "type")
        self.refuse(~by_row & (net._rows_of(bus) < 0), "there is no bus {} in the case", "bus")
        unknown = by_row & ~np.isin(branch, np.arange(1, len(net.branch) + 1))
        self.refuse(
            unknown, f"there is no branch {{}}; the case has 1 to {len(net.branch)}", "branch"
        )
        sides = self._words("side", _SIDES)
        wrong_side = by_row & np.array([side is None for side in sides])
        self.refuse(wrong_side, "side {!r} is neither 'from' nor 'to'", "side")
        side = np.array([-1 if s is None else s for s in sides])

        # A bus beside a branch gives its side, unless it only names the branch's from bus.
        ends = np.full((2, self.count), np.nan)
        ends[:, by_row] = net.branch[branch[by_row].astype(int) - 1][:, [c.F_BUS, c.T_BUS]].T
        placed = by_row & ~np.isnan(bus)
        self.refuse(
            placed & (bus != ends).all(axis=0), "bus {} is not an end of branch {}", "bus", "branch"
        )
        clash = placed & (side == 0) & (bus == ends[1])
        self.refuse(clash, "bus {} and side 'from' disagree on branch {}", "bus", "branch")
        side = np.where(placed & (side < 0), bus == ends[1], side)
        self.refuse(by_row & (side < 0), "a flow on a branch needs a side: 'from' or 'to'")
        element = np.where(on_branch, branch, bus)
        if by_buses.any():
            element[by_buses], side[by_buses] = self._branches_between(
                np.flatnonzero(by_buses), side
            )
        return element.astype(np.int64), on_branch & (side == 1)

    def _branches_between(self, rows: Ints, side: Ints) -> tuple[list[int], list[bool]]:
        """The meter is at `bus`. Parallel circuits count from 1 in the order of the case."""
        ends = self.net.branch[:, [c.F_BUS, c.T_BUS]].tolist()
        between = defaultdict(list)
        for number, pair in enumerate(ends, 1):
            between[frozenset(pair)].append(number)
        branches, at_to = [], []
        for row in rows:
            bus, other, circuit = (self.numbers[name][row] for name in ("bus", "to_bus", "circuit"))
            found = between.get(frozenset((bus, other)), [])
            pair = f"buses {bus:.12g} and {other:.12g}"
            if not found:
                raise InputError(f"{self.where(row)}: no branch joins {pair}")
            circuit = 1 if np.isnan(circuit) and len(found) == 1 else circuit
            if circuit not in range(1, len(found) + 1):
                raise InputError(f"{self.where(row)}: {pair} need a circuit from 1 to {len(found)}")
            if side[row] == 1:
                raise InputError(
                    f"{self.where(row)}: with to_bus the meter is at bus; leave side empty"
                )
            branches.append(found[int(circuit) - 1])
            at_to.append(ends[branches[-1] - 1][1] == bus)
        return branches, at_to

    def _values(self) -> tuple[Floats, Floats, Floats, Floats]:
        value, sigma, lower, upper = (self.numbers[k] for k in ("value", "sigma", "lower", "upper"))
        self.refuse(np.abs(value) > 1e30, "value {} is not a finite reading", "value")
        self.refuse(sigma < 0, "sigma {} is negative", "sigma")
        self.refuse(
            (sigma > 1e30) | ((sigma > 0) & (sigma < 1e-30)), "sigma {} is out of range", "sigma"
        )
        self.refuse(~np.isnan(value) & np.isnan(sigma), "the reading has no sigma (std_dev)")
        lower = np.where(np.isnan(lower), -np.inf, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        self.refuse(
            (lower > upper) | (lower == np.inf) | (upper == -np.inf), "lower is above upper"
        )
        return value, sigma, lower, upper
