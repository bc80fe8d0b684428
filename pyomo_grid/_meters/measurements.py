"""A table of readings, and the readings of 0 that a network implies."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import expect
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.grid import OCCUPIED, SOURCES, own_table
from ..solvers.arrays import Bools, Floats, Ints
from . import phases
from .kinds import CODES, IS_SETTING, NAMES, ON_BRANCH
from .targets import targets

_BLANKS = {"equipment": "", "age": 0.0, "deadband": 0.0, "_unit": "", "_factor": 1.0}


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """Readings in file units. `value` is NaN for a row that is only a limit.

    `element` is a bus number or a 1-based branch row. `kind` indexes the meter kinds, and
    `wrong` marks the readings that a simulation spoiled. `equipment` takes the place of `element`
    with the id of a node, a device or a switch. `age` is the seconds for which an export has held
    a value, and `deadband` how far the quantity may have moved since without being logged. On
    a feeder, `element` holds the terminal and the phase, which `to_frame` spells out.
    """

    ids: np.ndarray
    kind: Ints
    element: Ints
    at_to: Bools
    value: Floats
    sigma: Floats
    lower: Floats
    upper: Floats
    wrong: Bools
    equipment: Any = None
    age: Any = None
    deadband: Any = None
    # For reports: the unit that a file gave, and the factor from it, with its sign, to ours.
    _unit: Any = None
    _factor: Any = None

    def __post_init__(self) -> None:
        for name, blank in _BLANKS.items():
            if getattr(self, name) is None:
                kind = object if blank == "" else float
                object.__setattr__(self, name, np.full(len(self.ids), blank, kind))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A table that was pickled earlier may lack a column."""
        vars(self).update(state)
        self.__post_init__()

    @staticmethod
    def _of(ids: Any, kind: Any, element: Any, **given: Any) -> Measurements:
        defaults = {"at_to": False, "value": 0.0, "sigma": 0.0, "wrong": False}
        defaults |= {"kind": kind, "element": element, "lower": -np.inf, "upper": np.inf}
        arrays = {k: np.array(np.broadcast_to(v, len(ids))) for k, v in (defaults | given).items()}
        return Measurements(np.array(ids, object), **arrays)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {name}" for name, n in Counter(NAMES[self.kind]).items())
        return f"<Measurements: {counts or 'none'}>"

    def __getitem__(self, rows: Any) -> Measurements:
        """The readings that a mask, a slice or a list of positions picks."""
        return Measurements(*(np.atleast_1d(getattr(self, f.name)[rows]) for f in fields(self)))

    def __add__(self, other: Measurements) -> Measurements:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Measurements(*map(np.concatenate, pairs))

    def to_frame(self) -> pd.DataFrame:
        """The table as a file has it, which `read_measurements` takes back."""
        frame = pd.DataFrame({"id": self.ids} | self._site_columns())
        frame["value"], frame["sigma"] = self.value, self.sigma
        for name, limits in (("lower", self.lower), ("upper", self.upper)):
            if np.isfinite(limits).any():
                frame[name] = np.where(np.isfinite(limits), limits, np.nan)
        return frame

    def _copy(self) -> Measurements:
        return Measurements(*(getattr(self, f.name).copy() for f in fields(self)))

    def _without_settings(self) -> Measurements:
        """With the `status` and `tap` readings silent."""
        is_setting = IS_SETTING[self.kind]
        blanks = {"value": np.nan, "lower": -np.inf, "upper": np.inf}
        return replace(
            self, **{k: np.where(is_setting, v, getattr(self, k)) for k, v in blanks.items()}
        )

    def _with_deadbands(self) -> Measurements:
        """A held value may lie anywhere within its deadband, which widens its sigma."""
        if not self.age.any():
            return self
        held = np.where((self.age > 0) & (self.sigma > 0), np.nan_to_num(self.deadband), 0.0)
        return replace(self, sigma=np.hypot(self.sigma, held / np.sqrt(3)))

    def _of_kind(self, name: str) -> Bools:
        return self.kind == CODES[name]

    def _listed(self) -> Bools:
        """The rows that hold a value or a limit."""
        return ~np.isnan(self.value) | np.isfinite(self.lower) | np.isfinite(self.upper)

    def _site_columns(self) -> dict[str, Any]:
        if len(self) and self.element[0] < 0 and self.equipment[0]:
            return phases.site_columns(self)
        is_flow, element = ON_BRANCH[self.kind], self.element.astype(np.int64)
        on_branch, is_named = is_flow | IS_SETTING[self.kind], self.equipment.astype(bool)
        return {
            "type": NAMES[self.kind],
            "bus": pd.arrays.IntegerArray(element.copy(), on_branch | is_named),
            "branch": pd.arrays.IntegerArray(element, ~on_branch | is_named),
            "side": np.array(["", "from", "to"], object)[is_flow * (1 + self.at_to)],
        } | ({"equipment": self.equipment} if is_named.any() else {})

    def _sites(self, net: Network) -> Ints:
        """Each reading's live bus or branch end; -1 on dead equipment."""
        return targets(net, self).site


def expect_measurements(meters: Any) -> None:
    expect("meters", meters, Measurements, "Measurements, as read_measurements returns")


def zero_injections(net: Network) -> Measurements:
    """Exact readings of 0 at each bus with neither load nor a running generator."""
    grid = net._grid
    idle: Any = ~net.bus[:, [c.PD, c.QD]].any(axis=1) & ~_internal(net) & net._is_live_bus
    idle[net._rows_of(net.gen[grid.gen_rows, c.GEN_BUS])] = idle[grid.bus_rows[grid.reference]] = (
        False
    )
    occupied = net._rows_of(np.append(own_table(net, OCCUPIED), own_table(net, SOURCES)[:, 0]))
    occupied = occupied[occupied >= 0]
    aliases = occupied[
        (net.bus[occupied, c.BUS_TYPE] == c.ISOLATED) & (grid.bus_places[occupied] >= 0)
    ]
    idle[occupied] = idle[grid.bus_rows[grid.bus_places[aliases]]] = False
    return zero_readings(net.bus_numbers[idle])


def _internal(net: Network) -> Bools:
    """Star points and the like, whose zero injection needs no asking."""
    if net.equipment is None:
        return np.zeros(len(net.bus), bool)
    return net._equipment.buses["internal"].to_numpy()


def zero_readings(buses: Ints) -> Measurements:
    names = "p_inj", "q_inj"
    ids = [f"zero {name} {number}" for name in names for number in buses.tolist()]
    return Measurements._of(
        ids, np.repeat([CODES[n] for n in names], len(buses)), np.tile(buses, 2)
    )
