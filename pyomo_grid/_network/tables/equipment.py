"""A network's named equipment, beside its bus-branch tables. docs/networks.md has the columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...solvers.arrays import Floats, Ints
from . import columns as c
from .frozen import ReadOnlyFrame, frozen

_NAMED = {"id": "", "name": ""}
_DEVICE = _NAMED | {"node": -1, "in_service": True}
_REGULATION = {"regulated_bus": -1, "low": np.nan, "high": np.nan}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "buses": _NAMED | {"bus": -1, "substation": "", "node": -1, "internal": False},
    "nodes": _NAMED | {"bus": -1},
    "branches": _NAMED | {"from_node": -1, "to_node": -1, "whole": "", "leg": 0, "tie": False},
    "generators": _NAMED
    | {"node": -1, "in_service": True, "regulated_bus": -1, "setpoint": np.nan, "share": np.nan}
    | {"svc": False},
    "loads": _DEVICE | {"kind": "load"} | dict.fromkeys(("p", "q", "ip", "iq", "yp", "yq"), 0.0),
    "shunts": _DEVICE | {"g": 0.0, "b": 0.0, "steps": None, "continuous": False} | _REGULATION,
    "switches": _NAMED | {"from_node": -1, "to_node": -1, "closed": True},
    "taps": {"branch": 0, "moves": "ratio"}
    | _REGULATION
    | {"flow": "", "flow_side": "from", "min_flow": np.nan, "max_flow": np.nan},
    "tap_steps": {"branch": 0, "step": 0, "ratio": 1.0, "shift": 0.0, "r": 0.0, "x": 0.0},
    "dc_links": _NAMED
    | {"from_load": -1, "to_load": -1, "min_mw": np.nan, "max_mw": np.nan, "loss": 0.0}
    | dict.fromkeys(("from_loss", "to_loss", "line_loss", "droop", "p0"), np.nan),
}
# Rows of `loads` of these kinds make up MATPOWER's Pd and Qd; the others go into `bus_source`.
DEMAND = ("load", "plant")
GENERATING = ("plant", "source")  # kinds whose own meter counts what they give
TERMINAL = " terminal"  # in the id of a switch that stands for a disconnected terminal
ADDRESSED = ("buses", "nodes", "branches", "generators", "loads", "shunts", "switches")


@dataclass(frozen=True)
class Source:
    """The file that a network came from, for writing a solved state back."""

    format: str
    data: bytes = field(repr=False)
    encoding: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Equipment:
    """Terminals are rows of `nodes`. `branches` and `generators` follow the case's rows."""

    buses: pd.DataFrame
    nodes: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    loads: pd.DataFrame
    shunts: pd.DataFrame
    switches: pd.DataFrame
    taps: pd.DataFrame
    tap_steps: pd.DataFrame
    dc_links: pd.DataFrame
    source: Source | None = None

    def __post_init__(self) -> None:
        """A table that was made or stored without some columns gets their defaults."""
        for name, defaults in _DEFAULTS.items():
            frame = getattr(self, name)
            if missing := {k: v for k, v in defaults.items() if k not in frame.columns}:
                object.__setattr__(self, name, frozen(frame.assign(**missing)))

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached here, which may lead back to the network."""
        return {name: getattr(self, name) for name in (*_DEFAULTS, "source")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @staticmethod
    def of(source: Source | None = None, **tables: Any) -> Equipment:
        """From frames, columns or records. Empty cells get defaults, and ids are made distinct."""
        made = {name: table(name, tables.get(name)) for name in _DEFAULTS}
        named = [made[name] for name in ADDRESSED]
        ids = pd.concat([part["id"] for part in named], ignore_index=True)
        repeat = ids.groupby(ids).cumcount() * (ids != "")
        ids = ids.where(repeat == 0, ids + " #" + (repeat + 1).astype(str)).to_numpy()
        for part, own in zip(
            named, np.split(ids, np.cumsum([len(p) for p in named])), strict=False
        ):
            part["id"] = own
        return Equipment(**made, source=source)

    def _frozen(self) -> Equipment:
        tables = {name: getattr(self, name) for name in _DEFAULTS}
        if all(isinstance(frame, ReadOnlyFrame) for frame in tables.values()):
            return self
        return Equipment(**{k: frozen(frame) for k, frame in tables.items()}, source=self.source)

    def __repr__(self) -> str:
        counts = (f"{len(getattr(self, name))} {name}" for name in _DEFAULTS)
        return f"<Equipment: {', '.join(counts)}>"

    @cached_property
    def _catalogue(self) -> pd.DataFrame:
        """Whatever a reading can name: its `table` and `row`, by id."""
        parts = [
            getattr(self, name)[["id", "name"]].assign(table=name).reset_index(names="row")
            for name in ADDRESSED
        ]
        whole = pd.concat([part for part in parts if len(part)])
        return whole[whole["id"] != ""].set_index("id")

    def _labels(self, name: str) -> np.ndarray:
        """For each row of a table, a text that no other row has: its name, if that will do."""
        if name not in self._made_labels:
            ids, names = (getattr(self, name)[column] for column in ("id", "name"))
            labels = names.where(~names.duplicated(keep=False), names + " (" + ids + ")")
            self._made_labels[name] = labels.where(names != "", ids).to_numpy(object)
        return self._made_labels[name]

    @cached_property
    def _made_labels(self) -> dict[str, np.ndarray]:
        return {}

    def _bus_of(self, nodes: Any) -> Ints:
        return np.append(self.nodes["bus"].to_numpy(), -1)[np.asarray(nodes, int)]

    def _terminals(self) -> Ints:
        """The node of every branch end and device."""
        ends = self.branches["from_node"], self.branches["to_node"]
        devices = self.generators, self.loads, self.shunts
        return np.concatenate([*ends, *(frame["node"] for frame in devices)])

    def _places(self, net: Any) -> Iterator[tuple[Ints, Floats]]:
        """The buses of the branches and of the generators: here, and in the tables."""
        ends = [self.branches[end].to_numpy() for end in ("from_node", "to_node")]
        yield self._bus_of(np.column_stack(ends)), net.branch[:, : c.T_BUS + 1]
        yield self._bus_of(self.generators["node"])[:, None], net.gen[:, : c.GEN_BUS + 1]

    def _describes(self, net: Any) -> bool:
        """Whether tables that a user has edited still have these rows, with few of them moved."""
        for was, buses in self._places(net):
            if len(buses) < len(was):
                return False
            now = buses[: len(was)]
            moved = was != now
            if moved[:, 0].sum() > 1 + len(was) // 20:
                return False
            rows = moved.any(axis=1)
            # A row that stands where another stood, which has moved too, was reordered.
            if set(map(tuple, was[rows].tolist())) & set(map(tuple, now[rows].tolist())):
                return False
        return True


def table(name: str, rows: Any = None) -> pd.DataFrame:
    frame = pd.DataFrame([] if rows is None else rows).reset_index(drop=True)
    columns = {}
    for column, default in _DEFAULTS[name].items():
        values = frame[column] if column in frame else pd.Series([None] * len(frame), dtype=object)
        kind = object if default is None or isinstance(default, str) else type(default)
        columns[column] = np.where(values.isna(), default, values.to_numpy(object)).astype(kind)
    return pd.DataFrame(columns)


def completed(net: Any) -> Equipment:
    """The network's equipment, with a row made up for whatever only its tables have."""
    given = net.equipment or Equipment.of()
    numbers, nodes, extras = net.bus_numbers, given.nodes, net.extras
    if np.array_equal(given.buses["bus"], numbers) and all(
        np.array_equal(*pair) for pair in given._places(net)
    ):
        return given
    unnamed = ~np.isin(numbers, given.buses["bus"])
    new = numbers[unnamed]
    homes = {"bus": new, "id": new.astype(str), "node": len(nodes) + np.arange(len(new))}
    homes["name"] = _names(extras, "bus_name", len(numbers))[unnamed]
    buses = _joined(given.buses, table("buses", homes)).set_index("bus", drop=False).loc[numbers]
    nodes = _joined(nodes, table("nodes", {"bus": new}))
    out = replace(given, buses=buses.reset_index(drop=True), nodes=nodes)

    def placed(frame: pd.DataFrame, **at: Any) -> pd.DataFrame:
        """A terminal whose bus was edited goes to that bus's own node."""
        for column, bus in at.items():
            home = buses["node"].to_numpy()[net._rows_of(bus)]
            frame[column] = np.where(out._bus_of(frame[column]) == bus, frame[column], home)
        return frame

    def extended(name: str, key: str, count: int, ids: Iterable[str]) -> pd.DataFrame:
        if len(known := getattr(given, name)) == count:
            return known.copy()
        more = {"id": np.array(list(ids), object), "name": _names(extras, key, count)}
        return _joined(known, table(name, {k: v[len(known) :] for k, v in more.items()}))

    ends = net.branch[:, [c.F_BUS, c.T_BUS]].astype(np.int64)
    branches = extended("branches", "branch_name", len(ends), _branch_ids(ends))
    branches = placed(branches, from_node=ends[:, 0], to_node=ends[:, 1])
    ids = (f"gen {row + 1}" for row in range(len(net.gen)))
    generators = placed(
        extended("generators", "gen_name", len(net.gen), ids), node=net.gen[:, c.GEN_BUS]
    )
    loaded = np.flatnonzero(unnamed & net.bus[:, [c.PD, c.QD]].any(axis=1))
    loads = {"id": [f"load {n}" for n in numbers[loaded].tolist()]}
    loads |= {
        "node": buses["node"].to_numpy()[loaded],
        "p": net.bus[loaded, c.PD],
        "q": net.bus[loaded, c.QD],
    }
    loads = _joined(given.loads, table("loads", loads))
    return replace(out, branches=branches, generators=generators, loads=loads)


def _branch_ids(ends: Ints) -> Iterator[str]:
    circuits = pd.Series(0, range(len(ends))).groupby(list(np.sort(ends).T)).cumcount() + 1
    for (a, b), k in zip(ends.tolist(), circuits.tolist(), strict=True):
        yield f"{a}-{b}-{k}"


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    if len(first) and len(second):
        return pd.concat([first, second], ignore_index=True)
    return first.copy() if len(first) else second


def _names(extras: Mapping[str, Any], key: str, count: int) -> np.ndarray:
    cells = extras.get(key)
    if not isinstance(cells, list) or len(cells) != count:
        return np.full(count, "", object)
    texts = (cell[0] if isinstance(cell, list) and cell else cell for cell in cells)
    return np.array([" ".join(str(text).split()) for text in texts], object)
