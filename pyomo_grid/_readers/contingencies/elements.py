"""Finding the equipment that a list names, and gathering it into contingencies."""

import re
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import cache, cached_property
from numbers import Real
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ..._network.edits.edit import switched_together
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._outages.contingency import KINDS, Contingencies, Contingency, Element
from ...solvers.arrays import Ints
from ..io.headers import plain_word

_WORDS = {
    "branches": "branch line transformer trafo two_windings_transformer three_windings_transformer "
    "tie_line dangling_line boundary_line",
    "generators": "generator gen unit machine static_var_compensator svc battery sgen",
    "loads": "load",
    "shunts": "shunt shunt_compensator capacitor reactor",
    "dc_links": "dc_link dc dc_line dcline hvdc hvdc_line",
    "switches": "switch breaker",
    "buses": "bus node busbar busbar_section",
}
_TABLES = {word: table for table, words in _WORDS.items() for word in words.split()}
# A plant that holds no voltage is among the loads, and a busbar section among the nodes.
_ALSO = {"generators": ("loads",), "buses": ("nodes",)}
ALL_TABLES = (*_WORDS, "nodes")


class Unknown(InputError):
    """The case has no such element."""


class NotHonoured(InputError):
    """A statement that we do not know, or do not act on."""


class Finder:
    def __init__(self, net: Network) -> None:
        self.net, self.equipment = net, net._equipment
        self._indexes: dict[tuple[str, str], dict[str, list[int]]] = {}

    def __call__(self, spec: Any) -> list[Element]:
        """From a branch's row, an id, a name, or a pair such as ("generator", 3)."""
        if is_pair(spec):
            return self.of_kind(*spec)
        if isinstance(spec, str) and not spec.strip().isdecimal():
            return self.named(spec, ALL_TABLES)
        return self.of_kind("branch", spec)

    def of_kind(self, kind: str, key: Any) -> list[Element]:
        """A number is a branch's or a generator's row, and otherwise that of a bus."""
        table = table_of(kind)
        if isinstance(key, str) and (
            table in ("switches", "dc_links") or not key.strip().isdecimal()
        ):
            return self.named(key, (table, *_ALSO.get(table, ())))
        if not isinstance(key, str | Real) or isinstance(key, bool) or float(key) % 1:
            raise InputError(f"{key!r} is no row, id or name of a {kind}")
        number = int(float(key))
        if table in ("loads", "shunts"):
            return self.at_bus(table, number)
        if table == "buses":
            return [Element(table, self.bus_row(number))]
        count = len(getattr(self.equipment, table))
        if not 1 <= number <= count:
            raise Unknown(
                f"{self.net.name} has no {kind} {number}; its rows count from 1 to {count}"
            )
        return self._expanded(table, number - 1)

    def named(self, name: str, tables: Sequence[str]) -> list[Element]:
        """An id comes before a name. That of a transformer stands for all of its windings."""
        name = name.strip()
        for key in ("id", "whole", "label", "name") if name else ():
            found = [(t, row) for t in tables for row in self._index(t, key).get(name, ())]
            if len(found) > 1 and key != "whole":
                ids = (repr(getattr(self.equipment, t)["id"].iloc[row]) for t, row in found)
                raise InputError(f"{name!r} could be {listed(ids, 4)}; use one of these ids")
            if found:
                return [one for place in found for one in self._expanded(*place)]
        if "branches" in tables:
            if windings := self._index("branches", "name").get(f"{name} winding 1"):
                return self.named(self.equipment.branches["whole"].iloc[windings[0]], ["branches"])
            if middle := self._index("buses", "id").get(f"{name} boundary"):  # a tie line's halves
                rows = np.flatnonzero((self.ends == middle[0]).any(axis=0))
                return [Element("branches", row) for row in rows.tolist()]
        known = [
            text
            for t in tables
            for key in ("id", "name")
            for text in list(self._index(t, key))[:2000]
        ]
        near = "".join(f"; is it {text!r}?" for text in get_close_matches(name, known, 1, 0.8))
        what = KINDS.get(tables[0], "DC link") + " " if len(tables) < 3 else ""
        raise Unknown(f"{self.net.name} has no {what}{name!r}{near}")

    def bus_row(self, number: int) -> int:
        if (row := int(self.net._rows_of(number))) < 0:
            raise Unknown(f"{self.net.name} has no bus {number}")
        return row

    def between(self, numbers: Sequence[int], circuit: str) -> list[Element]:
        """The branch between two buses, or the windings of the transformer between three."""
        rows, table = [self.bus_row(number) for number in numbers], self.equipment.branches
        if len(rows) == 2:
            mine = np.flatnonzero(np.isin(self.ends, rows).all(axis=0))
            found = self._with_id(table["id"], mine, circuit)
        else:
            legs = table[np.isin(self.ends[0], rows) & (table["leg"] > 0)]
            legs = legs[legs["whole"].map(legs["whole"].value_counts()) == 3]
            found = legs.index[
                legs["whole"].str.upper().str.endswith(f"-{circuit.upper()}")
            ].tolist()
        if not found:
            ends = " to ".join(map(str, numbers))
            raise Unknown(f"{self.net.name} has no circuit {circuit} from bus {ends}")
        return [Element("branches", row) for row in found]

    def at_bus(self, table: str, number: int, own_id: str = "", prefix: str = "") -> list[Element]:
        """The generators, loads or shunts at a bus: that with this id there, or all."""
        frame, row = getattr(self.equipment, table), self.bus_row(number)
        is_mine = self.equipment._bus_of(frame["node"]) == number
        if table == "loads":
            is_mine &= (frame["kind"] == "load").to_numpy()
        rows = np.flatnonzero(is_mine & frame["id"].str.startswith(prefix).to_numpy(bool))
        found = self._with_id(frame["id"], rows, own_id) if own_id else rows.tolist()
        if table == "shunts" and not is_mine.any() and self.net.bus[row, [c.GS, c.BS]].any():
            return [Element("bus_shunts", row)]
        if not found:
            what = f"{KINDS[table]} {own_id}".strip()
            raise Unknown(f"{self.net.name} has no {what} at bus {number}")
        return [one for row in found for one in self._expanded(table, row)]

    def _with_id(self, ids: Any, rows: Ints, own: str) -> list[int]:
        """A RAW file's ids end in the circuit or the unit. In other cases that counts the rows."""
        if not own.isdecimal() or any(re.search(r"\d-[^-]{1,2}$", text) for text in ids.iloc[rows]):
            return [r for r in rows.tolist() if ids.iloc[r].upper().endswith(f"-{own.upper()}")]
        return rows[max(int(own) - 1, 0) : int(own)].tolist()

    @cached_property
    def ends(self) -> Ints:
        """The bus rows of each branch."""
        return self.net._rows_of(self.net.branch[:, [c.F_BUS, c.T_BUS]].T)

    @cached_property
    def _is_live(self) -> dict[str, Any]:
        net, grid, wiring = self.net, self.net._grid, self.net._wiring
        branches = np.isin(np.arange(len(net.branch)), np.append(grid.branch_rows, grid.link_rows))
        shunts = self.equipment.shunts
        return {
            "branches": branches,
            "generators": wiring.is_live,
            "loads": wiring.is_live[len(net.gen) :],
            "shunts": shunts["in_service"].to_numpy()
            & (wiring.node_places[shunts["node"].to_numpy()] >= 0),
            "switches": wiring.is_closed[len(grid.link_rows) :],
        } | dict.fromkeys(("buses", "bus_shunts"), net._is_live_bus)

    def is_live(self, element: Element) -> bool:
        return bool(self._is_live[element.table][element.row])

    def id_of(self, element: Element) -> str:
        if element.table == "bus_shunts":
            return f"shunt at bus {self.net.bus_numbers[element.row]}"
        return str(self._column(element.table, "id")[element.row])

    def label(self, elements: Sequence[Element]) -> str:
        """The name of a contingency that was given none."""
        table, row = elements[0]
        wholes = {t == "branches" and self._column(t, "whole")[r] for t, r in elements}
        if len(elements) > 1 and len(wholes) == 1 and all(wholes):
            return str(wholes.pop())
        if len(elements) > 1:
            return " + ".join(self.label([one]) for one in elements)
        if table == "bus_shunts":
            return self.id_of(elements[0])
        if table == "buses" and not self._column(table, "name")[row]:
            return f"bus {self.net.bus_numbers[row]}"
        return str(self._column(table, "label")[row])

    def _column(self, table: str, key: str) -> Any:
        return self.equipment._labels(table) if key == "label" else self._columns(table, key)

    @cached_property
    def _columns(self) -> Callable[[str, str], Any]:
        return cache(lambda table, key: getattr(self.equipment, table)[key].to_numpy())

    def _index(self, table: str, key: str) -> dict[str, list[int]]:
        if (table, key) not in self._indexes:
            index = self._indexes[table, key] = {}
            if key != "whole" or table == "branches":
                for row, text in enumerate(self._column(table, key)):
                    index.setdefault(text, []).append(row)
        return self._indexes[table, key]

    def _expanded(self, table: str, row: int) -> list[Element]:
        """A DC link or a ward is all its parts, and a busbar section all that it connects."""
        equipment = self.equipment
        if table in ("loads", "dc_links"):
            return [Element(*part) for part in switched_together(self.net, (table, row))]
        if table != "nodes":
            return [Element(table, row)]
        found = [
            Element(name, int(r))
            for name in ("switches", "branches", "generators", "loads", "shunts")
            for r in np.flatnonzero(
                (getattr(equipment, name).filter(like="node") == row).any(axis=1)
            )
        ]
        if any(one.table == "switches" and self.is_live(one) for one in found):
            return found
        return [Element("buses", self.bus_row(equipment.nodes["bus"].iloc[row]))]


def table_of(kind: Any) -> str:
    if (table := _TABLES.get(plain_word(kind))) is None:
        kinds = "branch, generator, load, shunt, dc_link, bus or switch"
        raise InputError(f"{kind!r} is no kind of element; use {kinds}")
    return table


def is_pair(spec: Any) -> bool:
    """A kind and a key. Two texts in a list are two elements, since one may be called "SVC"."""
    if not (isinstance(spec, tuple | list) and len(spec) == 2 and isinstance(spec[0], str)):
        return False
    return plain_word(spec[0]) in _TABLES and (isinstance(spec, tuple) or isinstance(spec[1], Real))


class Collector:
    """Gathers a list, so that one message can name all of its faults."""

    def __init__(self, net: Network, skip_unknown: bool = False) -> None:
        self.find, self._skips = Finder(net), skip_unknown
        self._elements: dict[str, list[Element]] = {}
        self._places: dict[str, str] = {}
        self._skipped: dict[str, str] = {}
        self._errors: list[str] = []
        self._notes: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._elements or self._skipped)

    def begin(self, name: str, where: str) -> str:
        """A name that comes twice gets a number."""
        own, count = name, 1
        while own in self._elements:
            own, count = f"{name} #{count + 1}", count + 1
        if count > 1:
            self.note(
                where, f"{name!r} is also the name at {self._places[name]}, so this is {own!r}"
            )
        self._elements[own], self._places[own] = [], where
        return own

    def add(self, name: str, where: str, find: Callable[[], Iterable[Element]]) -> None:
        try:
            self._elements[name] += find()
        except NotHonoured:
            raise
        except InputError as error:
            if self._skips and isinstance(error, Unknown):
                self.skip(name, where, str(error))
            else:
                self._errors.append(f"{where}: {error}")

    def add_own(self, elements: Sequence[Element], where: str, name: str = "") -> None:
        """A contingency that its elements name. Once is enough."""
        name = name or self.find.label(elements)
        if self._elements.get(name) != list(elements):
            own = (
                name
                if name not in self._elements
                else f"{name} ({KINDS[elements[0].table]} {elements[0].row + 1})"
            )
            self._elements[own], self._places[own] = list(elements), where

    def skip(self, name: str, where: str, cause: str) -> None:
        self._skipped.setdefault(name, f"{where}: {cause}")
        self.note(where, f"{cause}, so contingency {name!r} is left out")

    def ignore(self, where: str, cause: str) -> None:
        """Something that may have stood for contingencies."""
        self._skipped[where] = f"{where}: {cause}"
        self.note(where, cause)

    def note(self, where: str, text: str) -> None:
        self._notes.append(f"{where}: {text}")

    def done(self) -> Contingencies:
        if self._errors:
            more = f"\n({len(self._errors) - 10} more are not shown)" * (len(self._errors) > 10)
            raise InputError("\n".join(self._errors[:10]) + more)
        items = []
        for name, elements in self._elements.items():
            if name in self._skipped:
                continue
            live = tuple(filter(self.find.is_live, dict.fromkeys(elements)))
            idle = [
                self.find.id_of(one)
                for one in elements
                if one not in live and one.table != "switches"
            ]
            if not live:
                self.note(self._places[name], f"{name!r} takes out nothing that is in service")
            elif idle:
                self.note(
                    self._places[name], f"of {name!r}, {listed(idle, 4)} is already out of service"
                )
            items.append(Contingency(name, live))
        if self._notes:
            warn(
                "\n".join(self._notes[:20])
                + f"\n({len(self._notes) - 20} more are not shown)" * (len(self._notes) > 20)
            )
        ids = {one: self.find.id_of(one) for item in items for one in item.elements}
        return Contingencies(tuple(items), self._skipped, ids)
