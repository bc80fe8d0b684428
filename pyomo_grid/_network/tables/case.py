"""A network, as MATPOWER's tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, Origin, expect, keeps_warnings
from ...solvers.arrays import Bools, Floats, Ints
from . import columns as c
from .agreement import make_agree
from .equipment import Equipment, completed
from .fields import END_SHUNTS, OWN_FIELDS, POSITIONS, own_table
from .grid import Grid, are_links, live_part
from .numbering import Numbering
from .wiring import Wiring

MAX_BUSES = 2_000_000
_TABLES = ("bus", "gen", "branch", "gencost")
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_FINITE = {
    "bus": (c.BUS_I, c.BUS_TYPE, c.PD, c.QD, c.GS, c.BS, c.VM, c.VA),
    "gen": (c.GEN_BUS, c.PG, c.QG, c.VG, c.GEN_STATUS),
    "branch": (c.F_BUS, c.T_BUS, c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT, c.BR_STATUS),
}
_LIMITS = {
    "bus": (c.VMAX, c.VMIN),
    "gen": (c.QMAX, c.QMIN, c.PMAX, c.PMIN),
    "branch": (c.RATE_A, c.ANGMIN, c.ANGMAX),
}

AGREED: Any = object()  # for `_before`, from code that has derived the tables from the equipment


class _Itself:
    """As a default, so that `dataclasses.replace` hands a copy the network that it comes from."""

    def __get__(self, net: Any, _: type) -> Any:
        return net


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A case. The tables have MATPOWER's columns and units, and are read-only.

    `extras` keeps the file's other fields, such as `bus_name`, so that writing loses nothing.
    `equipment` has the names, loads, switches and controls of a format that knows them.
    """

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)
    equipment: Equipment | None = None
    _before: InitVar[Any] = _Itself()

    def __post_init__(self, _before: Any) -> None:
        for name in _TABLES:
            if (table := getattr(self, name)) is not None and table is not getattr(
                _before, name, None
            ):
                object.__setattr__(self, name, self._table(name))
        if not 0 < self.base_mva < np.inf:
            raise InputError(f"{self.origin.source}: baseMVA must be positive, not {self.base_mva}")
        if not 0 < len(self.bus) <= MAX_BUSES:
            raise InputError(
                f"{self.origin.source}: {len(self.bus)} buses; a case needs 1 to {MAX_BUSES:,}"
            )
        self._check_numbers()
        self._check_connections()
        if _before is not AGREED:
            make_agree(self, _before)
        self._freeze()

    def _freeze(self) -> None:
        """What a calculation reads cannot be changed in place, where it would have no effect."""
        extras = dict(self.extras)
        for key in OWN_FIELDS.keys() & extras:
            if isinstance(extras[key], np.ndarray) and extras[key].flags.writeable:
                extras[key] = extras[key].copy()
                extras[key].flags.writeable = False
        for name in _TABLES:
            if (table := getattr(self, name)) is not None:
                table.flags.writeable = False
        vars(self).update(extras=extras, equipment=self.equipment and self.equipment._frozen())

    def __repr__(self) -> str:
        sizes = f"{len(self.bus)} buses, {len(self.branch)} branches, {len(self.gen)} generators"
        return f"<Network {self.name}: {sizes}>"

    @keeps_warnings
    def edit(
        self,
        *,
        open: Iterable[str] | None = None,
        close: Iterable[str] | None = None,
        values: Mapping[str, Mapping[str, float]] | None = None,
    ) -> Network:
        """A copy in which equipment, given by id or name, is opened, closed or has other values.

        For example `net.edit(open=["1-2-1"], values={"load 3": {"p": 60}})`.
        """
        from ..edits.edit import edited

        return edited(self, open, close, values)

    @keeps_warnings
    def replace(self, **changes: Any) -> Network:
        """A checked copy with other tables, as in `net.replace(bus=table)`.

        The equipment follows new tables, and the tables follow new equipment.
        """
        if changes.keys() & _TABLES:
            # A fault in a new table is on no line of the file.
            lines = {k: v for k, v in self.origin.lines.items() if k not in changes}
            changes = {"origin": Origin(self.name, lines)} | changes
        other = replace(self, **changes)
        vars(other)["_kept"] = self._kept
        return other

    def __getstate__(self) -> dict[str, Any]:
        passing = "_kept", "_wiring", "_equipment"
        return {name: value for name, value in vars(self).items() if name not in passing}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()

    @cached_property
    def _kept(self) -> dict[str, Any]:
        """Set-up that edited copies share, for whoever can show that it still fits."""
        return {}

    @cached_property
    def bus_numbers(self) -> Ints:
        return self.bus[:, c.BUS_I].astype(np.int64)

    @property
    def load_mw(self) -> float:
        return float(self.bus[:, c.PD].sum())

    @property
    def _ratios(self) -> Floats:
        """Each branch's tap ratio; MATPOWER writes 0 for 1."""
        return np.where(self.branch[:, c.TAP] == 0, 1.0, self.branch[:, c.TAP])

    @property
    def _ratings(self) -> Floats:
        """Each branch's rate A, or NaN where it has none."""
        return np.where(self.branch[:, c.RATE_A] > 0, self.branch[:, c.RATE_A], np.nan)

    @property
    def _has_links(self) -> bool:
        return bool(are_links(self).any())

    @property
    def _is_live_bus(self) -> Bools:
        """By row: energised, and not just another name for a bus."""
        return (self._grid.bus_places >= 0) & (self.bus[:, c.BUS_TYPE] != c.ISOLATED)

    @property
    def _positions(self) -> Floats:
        """Each bus's x and y, or NaN where it has none."""
        table = own_table(self, POSITIONS)
        if len(twice := table[pd.Index(table[:, 0]).duplicated(), 0]):
            raise InputError(f"{self.origin.source}: {POSITIONS} has bus {twice[0]:.12g} twice")
        rows, places = self._rows_of(table[:, 0]), np.full((len(self.bus), 2), np.nan)
        places[rows[rows >= 0]] = table[rows >= 0, 1:]
        return places

    @cached_property
    def _usual_mva(self) -> float:
        """What 100 MVA is to a transmission grid. The case's own base may be anything."""
        loads = np.hypot(self.bus[:, c.PD], self.bus[:, c.QD])
        usual = loads[loads > 0].mean() if loads.any() else np.inf
        return float(min(10 ** np.ceil(np.log10(3 * usual)), 100.0))

    def _on_usual_base(self) -> Network:
        """The same network, on a base where per-unit tolerances and step limits make sense."""
        if (factor := self._usual_mva / self.base_mva) == 1:
            return self
        branch, extras = self.branch.copy(), dict(self.extras)
        branch[:, [c.BR_R, c.BR_X, c.BR_B]] *= factor, factor, 1 / factor
        if END_SHUNTS in extras:
            extras[END_SHUNTS] = np.asarray(extras[END_SHUNTS], float) / factor
        return replace(self, base_mva=self._usual_mva, branch=branch, extras=extras)

    def _optional(self, table: str, first: int, last: int) -> Floats:
        """These columns of a table, with 0 where it does not have them."""
        part = getattr(self, table)[:, first : last + 1]
        return np.pad(part, ((0, 0), (0, last + 1 - first - part.shape[1])))

    def _without_results(self, table: str) -> Floats:
        """A writable copy, without the flows and prices of an earlier solve."""
        (first, end), copy = c.RESULTS[table], getattr(self, table).copy()
        copy[:, first:end] = 0.0
        return copy if copy.shape[1] > end else copy[:, :first]

    @cached_property
    def _grid(self) -> Grid:
        ends = self._rows_of(self.branch[:, c.F_BUS]), self._rows_of(self.branch[:, c.T_BUS])
        return live_part(self, ends, self._rows_of(self.gen[:, c.GEN_BUS]))

    @cached_property
    def _equipment(self) -> Equipment:
        return completed(self)

    @cached_property
    def _wiring(self) -> Wiring:
        return Wiring(self)

    @cached_property
    def _numbering(self) -> Numbering:
        return Numbering(self.bus[:, c.BUS_I])

    def _rows_of(self, numbers: Any) -> Ints:
        """The row of each bus number in the bus table, or -1."""
        return self._numbering(np.ravel(numbers).astype(float)).reshape(np.shape(numbers))

    def _table(self, name: str) -> Floats:
        where, width = f"{self.origin.source}: the {name} table", _WIDTHS.get(name, 0)
        try:
            table = np.array(getattr(self, name), float, ndmin=2)
        except (TypeError, ValueError):
            raise InputError(f"{where} is not a table of numbers") from None
        if not table.size:
            table = np.zeros((0, width))
        if table.ndim != 2 or table.shape[1] < width:
            raise InputError(
                f"{self.origin.at(name, 0)} has {table.shape[-1]} columns; {width} are needed"
            )
        if name == "branch" and table.shape[1] <= c.ANGMAX:
            table = np.hstack([table[:, : c.ANGMIN], np.tile([-360.0, 360.0], (len(table), 1))])
        return table

    def _refuse(self, table: str, broken: Bools, cause: str, values: Floats | None = None) -> None:
        if broken.any():
            row = int(np.argmax(broken))
            value = "" if values is None else f"{values[row]:.12g}"
            raise InputError(f"{self.origin.at(table, row)}: {cause.format(value)}")

    def _check_numbers(self) -> None:
        for name in _WIDTHS:
            for column in _FINITE[name] + _LIMITS[name]:
                values = getattr(self, name)[:, column]
                broken = np.isnan(values) if column in _LIMITS[name] else ~(np.abs(values) < 1e15)
                self._refuse(name, broken, f"column {column + 1} cannot be {{}}", values)
        numbers, kinds = self.bus[:, c.BUS_I], self.bus[:, c.BUS_TYPE]
        self._refuse("bus", (numbers < 0) | (numbers % 1 != 0), "{} is not a bus number", numbers)
        repeated = self._rows_of(numbers) != np.arange(len(numbers))
        self._refuse("bus", repeated, "bus {} appears twice", numbers)
        self._refuse("bus", ~np.isin(kinds, (1, 2, 3, 4)), "bus type {} is not 1, 2, 3 or 4", kinds)

    def _check_connections(self) -> None:
        for name, column in (("gen", c.GEN_BUS), ("branch", c.F_BUS), ("branch", c.T_BUS)):
            numbers = getattr(self, name)[:, column]
            self._refuse(name, self._rows_of(numbers) < 0, "there is no bus {}", numbers)
        branch = self.branch
        on, start = branch[:, c.BR_STATUS] > 0, branch[:, c.F_BUS]
        self._refuse("branch", on & (start == branch[:, c.T_BUS]), "both ends are at bus {}", start)
        shorted = on & (np.hypot(branch[:, c.BR_R], branch[:, c.BR_X]) < 1e-15)
        cause = "the transformer from bus {} has zero impedance (r = x = 0); set x"
        self._refuse("branch", shorted & ~are_links(self), cause, start)
        taps = branch[:, c.TAP]
        self._refuse(
            "branch", on & (taps < 1e-9) & (taps != 0), "tap ratio {} is not positive", taps
        )


def expect_network(net: Any) -> None:
    if refusal := getattr(net, "_refusal", None):  # a three-phase feeder's
        raise InputError(refusal)
    expect("net", net, Network, "a Network, as read_case returns")
