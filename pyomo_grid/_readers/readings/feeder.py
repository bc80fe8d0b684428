"""The rows of readings on a three-phase feeder, whose buses have names and whose meters phases."""

import re
from typing import Any

import numpy as np

from ..._errors import InputError, listed, warn
from ..._feeder.feeder import Feeder
from ..._meters.feeder.meters import configured, live_readings
from ..._meters.feeder.sites import Finder, sites_of
from ..._meters.kinds import CODES
from ..._meters.measurements import Measurements
from ..._meters.phases import BUS, MOST_NODES, packed
from ...solvers.arrays import Bools
from ..io.headers import cell_label, plain_word
from ..io.sheets import Row, Sheet
from .addresses import LEGS
from .conventions import Conventions
from .parser import NUMERIC, Parser
from .units import Bases

_TOTALS = {"", "0", "abc", "123", "1.2.3", "total", "all", "sum", "3ph"}
_PHASES = {"a": 1, "b": 2, "c": 3, "n": 4, "g": 0}


def parser_of(table: Sheet, rows: list[Row], net: Any, whole: Conventions) -> Parser:
    return (FeederParser if isinstance(net, Feeder) else Parser)(table, rows, net, whole)


def phases_in(text: str) -> tuple[int, int]:
    """Of "2", "b", "L2", "ab", "1-2" or "an"; (0, 0) for a total."""
    if (word := "".join(text.lower().split()).removeprefix("phase")) in _TOTALS:
        return 0, 0
    word = re.sub(r"l(?=\d)", "-", word).strip("-_")
    parts = list(word) if re.fullmatch("[abcng1-4]{2}", word) else re.split(r"[-./_,]+", word)
    found = [
        _PHASES.get(part, int(part) if re.fullmatch(r"[0-9]{1,3}", part) else -1) for part in parts
    ]
    if len(found) > 2 or min(found) < 0 or not found[0] or found[1:] == found[:1]:
        raise LookupError(
            f"phase {text[:20]!r} is none of 1, 2, 3, a, b and c, nor a pair such as ab"
        )
    assert max(found) < MOST_NODES
    return found[0], [*found, 0][1]


class FeederParser(Parser):
    net: Any
    _numeric = tuple(name for name in NUMERIC if name not in ("bus", "to_bus", "branch"))

    def _addresses(self) -> tuple[Any, ...]:
        names = "equipment", "branch", "bus", "to_bus", "side", "phase"
        columns = [map(cell_label, self.cells.get(name, [""] * self.count)) for name in names]
        known, found, misplaced = self.net._grid.kept.setdefault("addresses", {}), [], []
        for row, key in enumerate(zip(self.pairs, *columns, strict=True)):
            if key not in known:
                try:
                    known[key] = self._address(*key)
                except (LookupError, InputError) as error:
                    raise InputError(f"{self.where(row)}: {error.args[0]}") from None
            found.append(known[key])
            misplaced += [found[-1][2]] * found[-1][4]
        if misplaced:
            warn(
                f"{self.table.source}: {listed(dict.fromkeys(misplaced), 6)} is on another phase "
                "in the feeder's file, which is taken; check_model can tell which is right"
            )
        kind, element, equipment, signs, _ = zip(*found, strict=True)
        at_to = np.zeros(self.count, bool)
        return (
            np.array(kind),
            np.array(element),
            at_to,
            np.array(equipment, object),
            np.array(signs),
        )

    def _address(
        self,
        kinds: tuple[str, str],
        name: str,
        branch: str,
        bus: str,
        other: str,
        side: str,
        phase: str,
    ) -> tuple[int, int, str, float, bool]:
        """The kind, packed phases, equipment and sign; and whether the file's phase differs."""
        net, elements, name, bus = self.net, self.net._elements, name or branch, bus.lower()
        if name.lower().startswith(BUS.lower()):
            name, bus = "", name[len(BUS) :].lower()
        if bus not in net._bus_places and "." in bus:  # as OpenDSS writes a node
            bus, _, nodes = bus.partition(".")
            phase = phase or nodes
        (first, second), terminal, sign, is_misplaced = phases_in(phase), 0, 1.0, False
        if bus and bus not in net._bus_places:
            raise LookupError(f"{net.name} has no bus {bus!r}")
        if not (name or bus):
            raise LookupError(f"a {kinds[0]} reading needs a bus or its equipment")
        if not (name or other):
            if kinds[0] not in ("vm", "va", "p_inj", "q_inj"):
                raise LookupError(f"a {kinds[0]} reading needs its equipment")
            kind, name = kinds[0], BUS + bus
        else:
            element = net._find(name) if name else self._between(bus, other.lower(), first)
            name, is_branch = elements.names[element], np.isfinite(elements.amperes[element])
            kind = kinds[int(is_branch)]
            if kind in ("status", "tap"):
                if kind == "status":
                    net._with_status(element, True)
                elif net._taps.of(element) is None:
                    raise LookupError(f"{name} has no tap that can be set")
                if first and elements.phases[element] > 1:
                    raise LookupError(f"a {kind} is of all phases of {name}, so it takes no phase")
                return CODES[kind], packed(0, 0, 0), name, 1.0, False
            if kind[1:] == ("_inj" if is_branch else "_flow") and kind[0] in "pq":
                raise LookupError(f"{name} has no {kind}; its type is {kind[0]}")
            terminal = self._terminal(element, bus, plain_word(side)) if is_branch else 0
            sign = -1.0 if elements.kinds[element] == "load" and kinds[0] != kinds[1] else 1.0
            own = net._nodes.phase[
                [k for k in elements.node[elements.conductors(element)] if k >= 0]
            ]
            if not is_branch and not second and 0 < first < 4 and len(own := own[own < 4]) == 1:
                is_misplaced, first = first != own[0], int(own[0])
        Finder.of(net).site(name, kind, terminal, first, second)
        return CODES[kind], packed(terminal, first, second), name, sign, bool(is_misplaced)

    def _between(self, bus: str, other: str, phase: int) -> int:
        net, elements = self.net, self.net._elements
        here = elements.bus == net._bus_places.get(bus, -1)
        here &= (net._nodes.phase[elements.node] == phase) & (elements.node >= 0) if phase else True
        there = elements.bus == net._bus_places.get(other, -1)
        if len(found := np.intersect1d(elements.owner[here], elements.owner[there])) != 1:
            joining = listed(elements.names[found]) or "nothing"
            raise LookupError(
                f"buses {bus} and {other} are joined by {joining}; name the equipment"
            )
        return int(found[0])

    def _terminal(self, element: int, bus: str, side: str) -> int:
        elements, name = self.net._elements, self.net._elements.names[element]
        mine = elements.conductors(element)
        if side:
            if side not in LEGS:
                raise LookupError(f"side {side!r} is none of from, to, 1, 2 and 3")
            if side in ("hv", "lv"):
                kv = self.net._nodes.kv[elements.bus[mine]]
                return (
                    int(elements.terminal[mine[kv.argmax() if side == "hv" else kv.argmin()]]) + 1
                )
            return LEGS[side]
        if bus:
            if not len(at := mine[elements.bus[mine] == self.net._bus_places[bus]]):
                raise LookupError(f"bus {bus} is not an end of {name}")
            return int(elements.terminal[at[0]]) + 1
        if np.ptp(elements.bus[mine]):
            raise LookupError(f"a reading on {name} needs a side, 'from' or 'to', or its bus")
        return 1

    def _bases(self, meters: Measurements) -> Bases:
        sites = sites_of(self.net, meters)
        kv = self.net._nodes.kv[[site.bus for site in sites]] * [site.volts for site in sites]
        return Bases(kv, np.full(len(kv), np.nan), np.nan)

    def _require_bases(self, meters: Measurements) -> None:
        """Every bus of a feeder has one."""

    def _dead(self, meters: Measurements) -> tuple[Any, Bools, Bools]:
        net = configured(self.net, meters)
        return net, ~live_readings(net, meters), np.zeros(len(meters), bool)
