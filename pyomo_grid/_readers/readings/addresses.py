"""From the `equipment` of a row of readings to its kind and its place."""

from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, listed, warn
from ..._meters.kinds import CODES
from ..._network.tables import columns as c
from ..._network.tables.equipment import GENERATING
from ..._network.tables.fields import FLEXIBLE_LOAD, generator_modes
from ..io.headers import cell_label, plain_word
from .names import Named, Names

_PLACES = {
    "vm": "voltage",
    "va": "voltage",
    "p_inj": "injection",
    "q_inj": "injection",
    "tap": "tap",
}
LEGS = dict.fromkeys(("from", "f", "1", "one", "primary", "hv"), 1)
LEGS |= dict.fromkeys(("to", "t", "2", "two", "secondary", "mv"), 2)
LEGS |= dict.fromkeys(("3", "three", "tertiary", "lv"), 3)


class Address(NamedTuple):
    kind: int
    element: int = 0
    at_to: bool = False
    equipment: str = ""
    sign: float = 1.0


class Addresses:
    def __init__(self, parser: Any) -> None:
        self._parser, self._net, self._names = parser, parser.net, Names.of(parser.net)
        self._equipment = self._names.equipment

    def resolved(self) -> dict[int, Address]:
        """By row. Beside a branch's number, or a bus that it does not fit, the text is a remark."""
        parser, found, remarks = self._parser, {}, []
        numbered = ~np.isnan(np.fmin(parser.numbers["branch"], parser.numbers["to_bus"]))
        sides = parser.cells.get("side", [""] * parser.count)
        for row, cell in enumerate(parser.cells["equipment"]):
            if (text := cell_label(cell)) and not numbered[row]:
                bus = parser.numbers["bus"][row]
                try:
                    found[row] = self._address(
                        text, parser.pairs[row], bus, plain_word(cell_label(sides[row]))
                    )
                except LookupError as error:
                    if np.isnan(bus):
                        raise InputError(f"{parser.where(row)}: {error.args[0]}") from None
                    remarks.append(repr(text))
        if remarks:
            warn(
                f"{parser.table.source}: equipment {listed(remarks, 4)} is not found; "
                "those readings are their bus's"
            )
        return found

    def _address(self, text: str, kinds: tuple[str, str], bus: float, side: str) -> Address:
        if side and side not in LEGS:
            raise LookupError(f"side {side!r} is none of from, to, hv, mv, lv, 1, 2 and 3")
        place = "power" if kinds[0] != kinds[1] else _PLACES.get(kinds[0], "flow")
        item = self._names.find(text, place, bus, LEGS.get(side, 0), bool(side))
        frame, kind = getattr(self._equipment, item.table), CODES[kinds[0]]
        own = frame["id"].array[item.row]
        if item.table == "buses":
            return Address(kind, int(frame["bus"].array[item.row]))
        if item.table in ("branches", "switches"):
            is_branch = item.table == "branches"
            at_to = kinds[0] not in ("status", "tap") and self._is_at_to(item, text, bus, side)
            if place != "voltage":
                return Address(
                    CODES[kinds[1]], (item.row + 1) * is_branch, at_to, own * (not is_branch)
                )
            node = frame["to_node" if at_to else "from_node"].array[item.row]
        elif place != "voltage":
            draws = item.table == "shunts" or (
                item.table == "loads" and frame["kind"].array[item.row] not in GENERATING
            )
            if item.table == "generators":
                draws = generator_modes(self._net)[item.row] == FLEXIBLE_LOAD
            return Address(kind, 0, False, own, -1.0 if draws and place == "power" else 1.0)
        else:
            node = item.row if item.table == "nodes" else frame["node"].array[item.row]
        nodes = self._equipment.nodes
        own = nodes["id"].array[node]
        return Address(kind, 0 if own else int(nodes["bus"].array[node]), False, own)

    def _is_at_to(self, item: Named, text: str, bus: float, side: str) -> bool:
        if item.table == "switches":
            return LEGS.get(side) == 2
        ends, branches = self._net.branch[item.row, [c.F_BUS, c.T_BUS]], self._equipment.branches
        if not np.isnan(bus):
            if bus not in ends:
                raise LookupError(f"bus {bus:.12g} is not an end of {text!r}")
            return bool(bus == ends[1])
        is_part = text not in (
            branches["id"].array[item.row],
            self._equipment._labels("branches")[item.row],
        )
        if branches["leg"].array[item.row] and (is_part or not side):
            # The winding's own terminal is the end that is not the star point.
            star = self._equipment.buses["internal"].array[self._net._rows_of(ends[0])]
            return bool(star)
        kv = self._net.bus[self._net._rows_of(ends), c.BASE_KV]
        if side in ("hv", "lv") and kv[0] != kv[1]:
            return bool((kv[1] > kv[0]) == (side == "hv"))
        if not side and self._equipment.buses["id"].array[
            int(self._net._rows_of(ends[1]))
        ].endswith(" boundary"):
            return False
        if side in ("", "hv", "mv", "lv") or LEGS[side] == 3:
            raise LookupError(f"a reading on {text!r} needs a side, 'from' or 'to', or its bus")
        return LEGS[side] == 2
