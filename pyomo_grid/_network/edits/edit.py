"""`Network.edit`: opening, closing and setting equipment by its id or its name."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, expect, listed, warn
from ...solvers.arrays import Ints
from ..tables import columns as c
from ..tables.case import Network
from ..tables.equipment import TERMINAL, Equipment
from ..tables.fields import generator_modes, holds_no_voltage
from ..tables.following import following_equipment, hold
from ..tables.totals import SUMMED
from .links import set_power, with_links_following
from .topology import with_energised, with_switches
from .wards import ward_part, with_metered_wards

Place = tuple[str, int]  # a table of the equipment, and a row
_SWITCHED = ("switches", "branches", "generators", "loads", "shunts", "dc_links")
# What can be set: columns of MATPOWER's tables, and columns of the equipment's.
_CORE = {
    "buses": {"min_vm": c.VMIN, "max_vm": c.VMAX, "p": c.PD, "q": c.QD, "g": c.GS, "b": c.BS},
    "generators": {"p": c.PG, "q": c.QG, "min_p": c.PMIN, "max_p": c.PMAX}
    | {"min_q": c.QMIN, "max_q": c.QMAX},
    "branches": {"r": c.BR_R, "x": c.BR_X, "b": c.BR_B, "tap": c.TAP, "shift": c.SHIFT}
    | {"rate_a": c.RATE_A, "rate_b": c.RATE_B, "rate_c": c.RATE_C},
}
_OWN = {
    "buses": (),
    "generators": ("setpoint",),
    "branches": ("step",),
    "loads": ("p", "q"),
    "shunts": ("g", "b", "low", "high"),
    "dc_links": ("p", "min_mw", "max_mw", "p0"),
}
_UNBOUNDED = ("min_", "max_", "rate_")
_HIGHEST_VM = 2.0  # a setpoint above it was meant in kV or in percent


def edited(net: Network, opened: Any, closed: Any, values: Any) -> Network:
    expect("values", values, Mapping | None, "a mapping such as {'load 3': {'p': 60}}")
    editor = _Editor(net)
    off, on = editor.places("open", opened), editor.places("close", closed)
    if both := [place for place in on if place in off]:
        raise InputError(f"{editor.id_of(both[0])!r} is both opened and closed")
    for places, state in ((off, False), (on, True)):
        for place in places:
            for part in editor.parts_of(place, state):
                editor.switch(part, state)
    for name, columns in (values or {}).items():
        expect(f"the values of {name!r}", columns, Mapping, "a mapping such as {'p': 60}")
        for column, value in columns.items():
            editor.set(name, column, value)
    return editor.network(on)


def switched_together(net: Network, place: Place) -> list[Place]:
    """The rows that are opened with this one."""
    return _Editor(net).parts_of(place, False)


class _Editor:
    def __init__(self, net: Network) -> None:
        self._net, self._old = net, net._equipment
        self._core = {"buses": net.bus.copy(), "generators": net.gen.copy()}
        self._core["branches"] = net.branch.copy()
        self._changed: dict[str, pd.DataFrame] = {}

    def id_of(self, place: Place) -> str:
        return str(getattr(self._old, place[0])["id"].iloc[place[1]])

    def places(self, argument: str, names: Any) -> list[Place]:
        names = [names] if isinstance(names, str) else names
        expect(argument, names, Iterable | None, "a list of ids or names")
        found = (self._find(name, _SWITCHED) for name in (() if names is None else names))
        return [place for places in found for place in places]

    def _find(self, name: Any, tables: Iterable[str]) -> list[Place]:
        """An id comes before a name. A transformer's stands for all of its windings."""
        expect("an id or a name", name, str, "text")
        frames = {table: getattr(self._old, table) for table in tables}
        for key in ("id", "whole", "label", "name") if name else ():
            found = [
                (table, row)
                for table, frame in frames.items()
                if key != "whole" or table == "branches"
                for row in np.flatnonzero(self._texts(table, frame, key) == name).tolist()
            ]
            if len(found) > 1 and key != "whole":
                ids = listed((repr(self.id_of(place)) for place in found), 4)
                raise InputError(f"{name!r} could be {ids}; use one of these ids")
            if found:
                return found
        known = [text for f in frames.values() for k in ("id", "name") for text in f[k][:5000]]
        near = "".join(f"; is it {text!r}?" for text in get_close_matches(name, known, 1, 0.75))
        among = ", ".join(frames).replace("dc_links", "DC links")
        raise InputError(f"{self._net.name} has no {name!r} among its {among}{near}")

    def _texts(self, table: str, frame: pd.DataFrame, key: str) -> np.ndarray:
        return self._old._labels(table) if key == "label" else frame[key].to_numpy(object)

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._changed:
            self._changed[name] = getattr(self._old, name).copy()
        return self._changed[name]

    def _rows_called(self, table: str, ids: list[str]) -> list[Place]:
        rows = np.flatnonzero(getattr(self._old, table)["id"].isin(ids))
        return [(table, row) for row in rows.tolist()]

    def parts_of(self, place: Place, on: bool) -> list[Place]:
        """The rows that are switched together. Neither end of a DC link can run alone."""
        (table, row), own = place, self.id_of(place)
        if table not in ("loads", "dc_links"):
            return [place]
        links = self._old.dc_links[["from_load", "to_load"]].to_numpy(int)
        rows = links[row] if table == "dc_links" else links[(links == row).any(axis=1)].ravel()
        if ends := [("loads", end) for end in rows.tolist()]:
            converters = ends if table == "dc_links" else [place]
            ids = [f"{self.id_of(end)} control" for end in converters]
            return ends + self._rows_called("generators", ids)
        if not (shunt := ward_part(own, "shunt")):
            return [place]
        source = self._rows_called("generators", [ward_part(own, "source")])
        if on and own.startswith("xward") and not source:
            raise InputError(f"{own!r} was read without its source; close it in pandapower")
        return [place, *self._rows_called("shunts", [shunt]), *source]

    def switch(self, place: Place, on: bool) -> None:
        (table, row), own = place, self.id_of(place)
        if table == "switches":
            self._table(table).at[row, "closed"] = on
        elif table == "branches":
            self._core[table][row, c.BR_STATUS] = on
        else:
            self._table(table).at[row, "in_service"] = on
        if table == "generators":
            self._core[table][row, c.GEN_STATUS] = on
        if on and table != "switches":
            branch = self._old.branches.iloc[row] if table == "branches" else {"leg": 0}
            sides = [branch["leg"]] if branch["leg"] else ["", 1, 2]
            ids = [f"{branch['whole'] if branch['leg'] else own}{TERMINAL}{k}" for k in sides]
            for terminal in self._rows_called("switches", ids):
                self.switch(terminal, True)

    def _to_set(self, name: str, column: str) -> list[Place]:
        """A step is that of the winding with a tap changer; a boundary line's power, its end's."""
        places = self._find(name, _OWN)
        if places[0][0] != "branches":
            return places
        if column in ("p", "q"):
            return self._rows_called("loads", [f"{self.id_of(places[0])} injection"]) or places
        stepped = self._old.tap_steps["branch"].to_numpy() - 1 if column == "step" else ()
        return [place for place in places if place[1] in stepped] or places

    def set(self, name: str, column: str, value: Any) -> None:
        places = self._to_set(name, column)
        (table, row), core = places[0], _CORE.get(places[0][0], {})
        if len(places) > 1:
            raise InputError(
                f"{name!r} has several parts; set one, such as {self.id_of(places[0])!r}"
            )
        if column not in (columns := (*core, *_OWN[table])):
            raise InputError(f"{name!r} has no {column!r} to set, only {', '.join(columns)}")
        is_number = isinstance(value, Real) and not isinstance(value, bool) and value == value
        if not is_number or (np.isinf(value) and not column.startswith(_UNBOUNDED)):
            raise InputError(f"the {column} of {name!r} must be a finite number, not {value!r}")
        if column in ("setpoint", "tap") and value <= 0:
            raise InputError(f"the {column} of {name!r} must be positive, not {value!r}")
        if column == "setpoint" and value > _HIGHEST_VM:
            warn(f"the setpoint of {name!r} is in per unit; is {value:g} in kV or in percent?")
        if column == "setpoint":
            self._set_setpoint(name, row, float(value))
        elif column == "step":
            self._set_step(name, row, value)
        elif column in core:
            self._set_core(table, row, column, float(value))
        elif column == "p0" and np.isnan(self._old.dc_links.at[row, "droop"]):
            raise InputError(f"{name!r} has no angle droop; set its p")
        elif table == "dc_links" and column == "p":
            link = next(self._old.dc_links.iloc[[row]].itertuples())
            set_power(self._table("loads"), link, float(value))
            if link.droop == link.droop:
                warn(f"{name!r} follows its angle droop in a power flow with controls; set its p0")
        else:
            frame = self._table(table)
            if column == "p" and frame.at[row, "kind"] == "plant" and value > 0:
                warn(f"{name!r} is a plant, and now draws {value:g} MW; to give it, set {-value:g}")
            if table == "loads" and (before := frame.at[row, column]):
                frame.loc[row, [f"i{column}", f"y{column}"]] *= value / before
            frame.at[row, column] = float(value)

    def _set_core(self, table: str, row: int, column: str, value: float) -> None:
        cells, place = self._core[table][row], _CORE[table][column]
        if column in ("r", "x") and (mine := self._old.tap_steps["branch"] == row + 1).any():
            steps = self._table("tap_steps")
            own = steps.loc[mine, column]
            steps.loc[mine, column] = own * (value / cells[place]) if cells[place] else value
        if table == "generators" and column in ("p", "q"):
            self._prepare_output(row, column, value)
        cells[place] = value

    def _prepare_output(self, row: int, column: str, value: float) -> None:
        net, cells = self._net, self._core["generators"][row]
        limits = [c.PMIN, c.PMAX] if column == "p" else [c.QMIN, c.QMAX]
        if (
            generator_modes(net)[row]
            and (cells[limits] == cells[_CORE["generators"][column]]).all()
        ):
            cells[limits] = value  # a unit that no dispatch may move
        grid = net._grid
        found = (
            grid.gen_controls
            if column == "q"
            else grid.first_at_bus() & grid.is_slack[grid.gen_bus]
        )
        if row in grid.gen_rows[found]:
            role = "holds a voltage" if column == "q" else "is the slack"
            warn(f"{self.id_of(('generators', row))!r} {role}, so a power flow sets its {column}")

    def _set_step(self, name: str, row: int, step: float) -> None:
        steps = self._changed.get("tap_steps", self._old.tap_steps)
        steps = steps[steps["branch"] == row + 1]
        if not len(steps):
            raise InputError(f"{name!r} has no tap changer with steps; set its tap or its shift")
        if not len(chosen := steps[steps["step"] == step]):
            have = f"{steps['step'].min()} to {steps['step'].max()}"
            raise InputError(f"{name!r} has no step {step:g}; it has {have}")
        values = chosen[["ratio", "shift", "r", "x"]].to_numpy()[0]
        self._core["branches"][row, [c.TAP, c.SHIFT, c.BR_R, c.BR_X]] = values

    def _set_setpoint(self, name: str, row: int, vm: float) -> None:
        net, table, gen = self._net, self._table("generators"), self._core["generators"]
        is_load_bus = net.bus[net._rows_of(gen[row, c.GEN_BUS]), c.BUS_TYPE] == c.PQ
        if holds_no_voltage(net)[row] or (is_load_bus and net.gen[row, c.GEN_STATUS] > 0):
            raise InputError(f"{name!r} holds no voltage; set its q")
        if (watched := table.at[row, "regulated_bus"]) < 0:
            hold(self._core["buses"], gen, row, vm)
        else:
            warn(f"{name!r} holds bus {watched}, so its setpoint acts only with controls")
        peers = (table["regulated_bus"] == watched) & table["setpoint"].notna()
        peers &= (watched >= 0) | (gen[:, c.GEN_BUS] == gen[row, c.GEN_BUS])
        table.loc[peers | (table.index == row), "setpoint"] = vm

    def network(self, closed: list[Place]) -> Network:
        net, switches = self._net, self._changed.pop("switches", None)
        bus, gen, branch = (self._core[name] for name in ("buses", "generators", "branches"))
        new = replace(self._old, **self._changed)
        # A change of a bus's totals comes on top of those of its loads and shunts.
        summed, bus[:, SUMMED] = bus[:, SUMMED] - net.bus[:, SUMMED], net.bus[:, SUMMED]
        if net.equipment is None:
            # The tables are all that such a case has, so a load that is opened is one of 0.
            following_equipment(net, new, bus, gen, net.extras)
            net = net.replace(bus=bus, gen=gen, branch=branch)
        elif self._changed or not all(
            map(np.array_equal, (bus, gen, branch), (net.bus, net.gen, net.branch))
        ):
            net = net.replace(bus=bus, gen=gen, branch=branch, equipment=new)
        if summed.any():
            bus = net.bus.copy()
            bus[:, SUMMED] += summed
            net = net.replace(bus=bus)
        if switches is not None:
            net = with_switches(net, switches["closed"].to_numpy())
        if closed:
            nodes = [_nodes_of(net._equipment, place) for place in closed]
            started = np.array([row for table, row in closed if table == "generators"], int)
            net = with_energised(net, np.concatenate(nodes), started)
            self._warn_of_open_switches(net._equipment.switches, closed, nodes)
        if "shunts" in self._changed:
            net = with_metered_wards(net, self._old.shunts)
        return with_links_following(net, self._net)

    def _warn_of_open_switches(
        self, switches: pd.DataFrame, closed: list[Place], nodes: list[Ints]
    ) -> None:
        homes = self._old.buses["node"][~self._old.buses["internal"]].to_numpy()
        for place, own in zip(closed, nodes, strict=True):
            for node in () if place[0] == "switches" else np.setdiff1d(own, homes):
                near = switches[(switches["from_node"] == node) | (switches["to_node"] == node)]
                if len(near) and not near["closed"].any():
                    ids = listed(map(repr, near["id"]), 4)
                    warn(f"{self.id_of(place)!r} is in service, but behind the open switch {ids}")


def _nodes_of(equipment: Equipment, place: Place) -> Ints:
    row = getattr(equipment, place[0]).iloc[place[1]]
    return np.array([row[k] for k in ("node", "from_node", "to_node") if k in row], int)
