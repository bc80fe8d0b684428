"""From rows of cells to checked `Measurements`."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError, listed, warn
from ..._meters.kinds import CODES, IS_SETTING, ON_BRANCH
from ..._meters.measurements import Measurements
from ..._meters.positions import configured
from ..._meters.targets import bus_rows
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ...solvers.arrays import Bools, Floats, Ints
from ..io.headers import cell_label, plain_word
from ..io.numbers import parse_numbers, without_text
from ..io.sheets import Row, Sheet
from .addresses import Addresses
from .conventions import STATUS_TYPES, Conventions
from .plausibility import warn_of_likely_mistakes
from .statuses import UNKNOWN, status_code
from .units import Bases, interval_hours, is_unit, unit_factors

NUMERIC: tuple[str, ...] = (
    "bus",
    "to_bus",
    "circuit",
    "branch",
    "value",
    "sigma",
    "lower",
    "upper",
)
NUMERIC += ("scale", "offset", "deadband", "bits")
# A name's kind at a bus, and on a branch.
_GIVEN = [name for name in CODES if not name.endswith("_cut")]
_TYPES = {word: (name, name) for name in _GIVEN for word in (name, name.replace("_", ""))}
_TYPES |= dict.fromkeys(STATUS_TYPES, ("status", "status"))
_TYPES |= dict.fromkeys(("tap_position", "tap_pos", "step", "ratio"), ("tap", "tap"))
_TYPES |= dict.fromkeys(("v", "u", "vmag", "voltage", "vm_pu"), ("vm", "vm"))
_TYPES |= dict.fromkeys(("angle", "theta", "va_degree"), ("va", "va"))
_TYPES |= dict.fromkeys(("i", "im", "current"), ("i_flow", "i_flow"))
_TYPES |= {"p": ("p_inj", "p_flow"), "q": ("q_inj", "q_flow"), "ia": ("ia_flow", "ia_flow")}
_SIDES = {"": -1, "from": 0, "f": 0, "to": 1, "t": 1}
_SIGNS = dict.fromkeys(("", "+", "1", "+1", "1.0"), 1.0)
_SIGNS |= dict.fromkeys(("-", "-1", "-1.0", "\u2212", "\u22121"), -1.0)
_NOT_NOISE = 6.0  # sigmas


class Scaling(NamedTuple):
    """A logged number, times `factor` and plus `offset`, is in our units."""

    factor: Floats
    offset: Floats


class Parser:
    """The rows of one scan, or of a meter list. `whole` knows what the rest of their file shows."""

    _numeric = NUMERIC

    def __init__(self, table: Sheet, rows: list[Row], net: Network, whole: Conventions) -> None:
        self.table, self.net, self.count = table, net, len(rows)
        self.lines = np.array([line for line, _ in rows])
        self.cells = {name: [cells[k] for _, cells in rows] for name, k in table.columns.items()}
        self.pairs = self._words("type", _TYPES)
        unknown = np.array([pair is None for pair in self.pairs])
        self.refuse(unknown, "unknown type {!r}; the types are " + ", ".join(_GIVEN), "type")
        given = {name: self.cells[name] for name in self._numeric if name in self.cells}
        self.is_good = whole.are_good(rows)
        self._rows, self._whole = rows, whole
        if "value" in given:
            given["value"] = [
                without_text(status_code(cell) if pair[0] == "status" else cell) if good else ""
                for cell, pair, good in zip(given["value"], self.pairs, self.is_good, strict=True)
            ]
        numbers = parse_numbers(given, self.where, whole.form.decimal, table.delimiter)
        self.numbers = {name: numbers.get(name, np.full(self.count, np.nan)) for name in NUMERIC}

    def where(self, row: int) -> str:
        return self.table.at(self.lines[row])

    def refuse(self, broken: Bools, cause: str, *columns: str) -> None:
        """Raise for the first broken row. `cause` takes that row's cells in `columns`."""
        if broken.any():
            row = int(np.argmax(broken))
            cells = (cell_label(self.cells[name][row])[:40] for name in columns)
            raise InputError(f"{self.where(row)}: {cause.format(*cells)}")

    def meters(self) -> tuple[Measurements, Scaling]:
        """Every row, in our units, and the scaling that brought it there."""
        kind, element, at_to, equipment, signs = self._addresses()
        ids = [cell_label(cell) for cell in self.cells.get("id", [""] * self.count)]
        if not all(ids):
            sites = zip(kind.tolist(), element.tolist(), at_to.tolist(), equipment, strict=True)
            ids = self._whole.ids(ids, sites)
        meters = Measurements._of(ids, kind, element, at_to=at_to, equipment=equipment)
        factors = signs * self._unit_factors(meters)
        value, sigma, lower, upper = self._values(IS_SETTING[kind])
        scaling = self._scaling(is_status := kind == CODES["status"], factors)
        if is_status.any():
            rows = [self._rows[row] for row in np.flatnonzero(is_status)]
            value[is_status] = self._whole.positions(rows, value[is_status])
            if (is_unknown := is_status & (value == UNKNOWN)).any():
                warn(
                    f"{self.where(int(is_unknown.argmax()))}: the status is neither open nor "
                    "closed, so it is unknown"
                )
                value[is_unknown] = np.nan
        self._require_bases(meters)
        lower, upper = np.sort([lower * factors, upper * factors], axis=0)
        numbers = {
            "value": value * scaling.factor + scaling.offset,
            "deadband": np.nan_to_num(self.numbers["deadband"]) * np.abs(factors),
            "sigma": sigma * np.abs(factors),
            "lower": lower,
            "upper": upper,
        }
        # An unknown unit converts nothing, and is not to be shown as if it did.
        cells = list(map(cell_label, self.cells.get("unit", [""] * self.count)))
        known = {cell: cell if is_unit(cell) else "" for cell in set(cells)}
        numbers["_unit"] = np.array([known[cell] for cell in cells], object)
        scale = np.where(np.isnan(self.numbers["scale"]), 1.0, self.numbers["scale"])
        numbers["_factor"] = scaling.factor / scale
        return replace(meters, **numbers), scaling

    def _addresses(self) -> tuple[Any, ...]:
        """Each row's kind, element, end, equipment and sign."""
        self.refuse(
            np.array([bool(cell_label(cell)) for cell in self.cells.get("phase", ())], bool),
            "the column 'phase' needs a three-phase feeder, and this network is balanced",
        )
        named = Addresses(self).resolved() if "equipment" in self.cells else {}
        is_named = np.isin(np.arange(self.count), list(named))
        on_branch = ~np.isnan(self.numbers["branch"]) | ~np.isnan(self.numbers["to_bus"])
        kind = np.array(
            [CODES[pair[b]] for pair, b in zip(self.pairs, on_branch.tolist(), strict=True)]
        )
        element, at_to = self._elements(
            ON_BRANCH[kind] | IS_SETTING[kind], IS_SETTING[kind], ~is_named
        )
        equipment, signs = np.full(self.count, "", object), np.ones(self.count)
        for row, address in named.items():
            kind[row], element[row], at_to[row], equipment[row], signs[row] = address
        return kind, element, at_to, equipment, signs

    def _bases(self, meters: Measurements) -> Bases:
        kv = self.net.bus[bus_rows(self.net, meters), c.BASE_KV]
        kv = np.where(kv > 0, kv, np.nan)
        return Bases(kv, self.net.base_mva / (np.sqrt(3) * kv), self.net.base_mva)

    def _require_bases(self, meters: Measurements) -> None:
        if (currents := meters._of_kind("i_flow")).any():
            currents &= np.isnan(self._bases(meters).kv) & (meters._sites(self.net) >= 0)
            self.refuse(
                currents, "a current in kA needs its bus's baseKV, which the case leaves at 0"
            )

    def _dead(self, meters: Measurements) -> tuple[Any, Bools, Bools]:
        """The scan's network, the readings on dead equipment, and those of them that are kept."""
        net = configured(self.net, meters)
        dead = meters._sites(net) < 0
        # Power on a branch that the case has open may show that it is closed.
        telling = dead & ON_BRANCH[meters.kind] & (np.abs(meters.value) > _NOT_NOISE * meters.sigma)
        telling = dead & ON_BRANCH[meters.kind] & np.isin(meters.element, meters.element[telling])
        return net, dead, telling

    def _hours(self) -> Floats:
        """The length of each row's interval."""
        cells = [cell_label(cell) for cell in self.cells.get("interval", [""] * self.count)]
        hours = {cell: interval_hours(cell) for cell in set(cells)}
        return np.array([hours[cell] for cell in cells])

    def _scaling(self, is_status: Bools, factors: Floats) -> Scaling:
        """A sign of -1 turns a status round, for a contact that is made while it is open."""
        scale, offset, deadband, bits = (self.numbers[name] for name in NUMERIC[-4:])
        scale, offset = np.where(np.isnan(scale), 1.0, scale), np.where(np.isnan(offset), 0, offset)
        cells = self.cells.get("sign", [""] * self.count)
        sign = np.array([_SIGNS.get(cell_label(cell), np.nan) for cell in cells])
        self.refuse(np.isnan(sign), "sign {!r} is neither 1 nor -1", "sign")
        self.refuse((scale == 0) | (np.abs(scale) > 1e30), "scale {} is out of range", "scale")
        self.refuse(np.abs(offset) > 1e30, "offset {} is out of range", "offset")
        self.refuse((deadband < 0) | (deadband > 1e30), "deadband {} is out of range", "deadband")
        self.refuse(is_status & ((scale != 1) | (offset != 0)), "a status has no scale or offset")
        self.refuse(
            is_status & ~np.isnan(bits) & ~np.isin(bits, (1, 2)), "bits {} is not 1 or 2", "bits"
        )
        return Scaling(
            sign * scale * factors, np.where(is_status, sign < 0, sign * offset * factors)
        )

    def measurements(self) -> Measurements:
        meters, source = self.meters()[0], self.table.source
        empty, (net, dead, telling) = ~meters._listed(), self._dead(meters)
        for marked, words in (
            (empty & self.is_good, "skipped {} readings with no value"),
            (empty & ~self.is_good, "skipped {} readings of bad quality"),
            (dead & ~empty & ~telling, "skipped {} readings on a dead bus or branch"),
            (telling, "only check_model can use {} readings on a dead branch that shows a flow"),
        ):
            if marked.any():
                warn(
                    f"{source}: {words.format(marked.sum())}: "
                    f"{self.table.unit} {listed(self.lines[marked])}"
                )
        meters = meters[~empty & (telling | ~dead)]
        read = pd.Index(meters.ids[~np.isnan(meters.value)])
        if read.has_duplicates:
            twice = listed(read[read.duplicated()].unique(), 4)
            warn(f"{source}: {twice} has more than one value in a scan; each counts as a reading")
        warn_of_likely_mistakes(source, net, meters)
        return meters

    def _unit_factors(self, meters: Measurements) -> Floats:
        if "unit" in self.cells:
            return unit_factors(
                self._bases(meters), self._hours(), meters, self.cells["unit"], self.where
            )
        heading = str(self.table.header[self.table.columns.get("value", 0)])
        if (
            match := re.search(
                r"[(\[](k[WV]|W|V|k?var|A|[kM]?Wh|[kM]?varh)[)\]]\s*$", heading, re.I
            )
        ) and "value" in self.cells:
            warn(
                f"{self.table.source}: the unit {match[1]} in the heading is not applied; "
                "give a unit column"
            )
        return np.ones(self.count)

    def _words(self, name: str, meanings: dict[str, Any]) -> list[Any]:
        cells = list(map(str, self.cells.get(name, [""] * self.count)))
        known = {cell: meanings.get(plain_word(cell)) for cell in set(cells)}
        return [known[cell] for cell in cells]

    def _elements(self, on_branch: Bools, is_setting: Bools, among: Bools) -> tuple[Ints, Bools]:
        net = self.net
        bus, to_bus, branch = (self.numbers[name] for name in ("bus", "to_bus", "branch"))
        by_row = on_branch & ~np.isnan(branch) & among
        by_buses = on_branch & ~by_row & among
        self.refuse(~on_branch & among & np.isnan(bus), "a {} reading needs a bus", "type")
        cause = "a {} reading needs a branch and a side, or a bus and a to_bus"
        self.refuse(by_buses & np.isnan(bus + to_bus), cause, "type")
        self.refuse(
            ~by_row & among & (net._rows_of(bus) < 0), "there is no bus {} in the case", "bus"
        )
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
        self.refuse(
            by_row & ~is_setting & (side < 0), "a flow on a branch needs a side: 'from' or 'to'"
        )
        element = np.where(on_branch, branch, bus)
        element[~among] = 0
        if by_buses.any():
            element[by_buses], side[by_buses] = self._branches_between(
                np.flatnonzero(by_buses), side
            )
        return element.astype(np.int64), on_branch & ~is_setting & (side == 1)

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

    def _values(self, is_setting: Bools) -> tuple[Floats, Floats, Floats, Floats]:
        value, sigma, lower, upper = (self.numbers[k] for k in ("value", "sigma", "lower", "upper"))
        self.refuse(np.abs(value) > 1e30, "value {} is not a finite reading", "value")
        self.refuse(sigma < 0, "sigma {} is negative", "sigma")
        self.refuse(
            (sigma > 1e30) | ((sigma > 0) & (sigma < 1e-30)), "sigma {} is out of range", "sigma"
        )
        sigma = np.where(is_setting, np.nan_to_num(sigma), sigma)
        needs_sigma = ~np.isnan(value) if "value" in self.cells else np.isnan(np.fmin(lower, upper))
        self.refuse(needs_sigma & np.isnan(sigma), "the reading has no sigma (std_dev)")
        lower = np.where(np.isnan(lower), -np.inf, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        self.refuse(
            (lower > upper) | (lower == np.inf) | (upper == -np.inf), "lower is above upper"
        )
        return value, sigma, lower, upper
