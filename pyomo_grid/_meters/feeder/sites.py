"""What each of a feeder's readings is made of: voltages between nodes, and currents."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, listed
from ..._feeder.feeder import Feeder
from ..._feeder.flow import usual_state
from ..._feeder.reduction import leg_pairs, live_legs
from ..kinds import IS_SETTING, NAMES
from ..phases import BUS, unpacked

_OPPOSITE = np.radians(150)  # two nodes further apart than this are the halves of a centre tap
SIDES = 8  # the most terminals of an element


class Part(NamedTuple):
    """The voltage from node `high` to `low`, and a current: a leg's, or after those a conductor's.

    Nodes are live ones, or -1. A power is the sum of its parts' products, each times its `sign`.
    """

    high: int = -1
    low: int = -1
    current: int = -1
    sign: float = 1.0


class Site(NamedTuple):
    """It has no `parts` on dead equipment. `place` numbers its bus, or its element's terminal."""

    bus: int
    place: int
    parts: tuple[Part, ...]
    volts: float = 1.0  # the base of a voltage, in its bus's
    is_live: bool = True


class Finder:
    """Finds sites on one feeder. It raises LookupError with the cause."""

    def __init__(self, net: Feeder) -> None:
        grid, elements, legs = net._grid, net._elements, net._legs
        self._net, self._count, self._found = net, len(legs), dict[Any, Site]()
        self._nodes = {
            pair: k
            for k, pair in enumerate(
                zip(net._nodes.bus.tolist(), net._nodes.phase.tolist(), strict=True)
            )
        }
        # A conductor goes by the phase that the file gives it, wherever it has been found to be.
        self._phases = np.append(net._nodes.phase, 0)[np.append(elements.node, -1)].tolist()
        self._live = grid.places[np.append(net._conductor_nodes, -1)].tolist()
        self._v, self._is_on = np.append(usual_state(grid).v, 0), net._is_on
        self._legs: dict[int, list[int]] = defaultdict(list)
        self._at_bus: dict[int, list[int]] = defaultdict(list)
        self._ends: list[tuple[int, int]] = leg_pairs(grid, np.arange(len(legs))).T.tolist()
        self._is_drawing = np.isin(np.arange(len(legs)), live_legs(grid))
        for leg, element in enumerate(legs.element.tolist()):
            self._legs[element].append(leg)
        for element in (*self._legs, *np.flatnonzero(elements.kinds == "vsource").tolist()):
            self._at_bus[int(elements.bus[elements.owner.searchsorted(element)])].append(element)

    @staticmethod
    def of(net: Feeder) -> "Finder":
        if "finder" not in net._grid.kept:
            net._grid.kept["finder"] = Finder(net)
        return net._grid.kept["finder"]

    def site(self, name: str, kind: str, terminal: int, first: int, second: int) -> Site:
        letter = "v" if kind in ("vm", "va") else "i" if kind[0] == "i" else "p"
        if (key := (name, letter, terminal, first, second)) not in self._found:
            self._found[key] = self._site(*key)
        return self._found[key]

    def _site(self, name: str, letter: str, terminal: int, first: int, second: int) -> Site:
        net = self._net
        if name.startswith(BUS):
            if (bus := net._bus_places.get(name[len(BUS) :], -1)) < 0:
                raise LookupError(f"{net.name} has no bus {name[len(BUS) :]!r}")
            place, parts = bus, self._on_bus(bus, letter, first, second)
        else:
            if len(found := net._element_places.get(name.lower(), [])) != 1:
                raise LookupError(f"{net.name} has no equipment {name!r}")
            element, elements = found[0], net._elements
            if not len(mine := elements.conductors(element, max(terminal - 1, 0))):
                raise LookupError(f"{name} has no terminal {terminal}")
            bus = int(elements.bus[mine[0]])
            if terminal > 1:  # with the other half of a centre-tapped winding
                mine = elements.conductors(element)
                mine = mine[(elements.terminal[mine] > 0) & (elements.bus[mine] == bus)]
            place = len(net._nodes.names) + SIDES * element + terminal
            parts = self._on_element(element, mine.tolist(), letter, first, second)
            if letter != "v" and not self._is_on[element]:
                return Site(bus, place, (), 1.0, False)
        if letter != "v":
            live = tuple(part for part in parts if self._carries(part))
            is_live = bool(live) or (not parts and bus in net._grid.bus)
            return Site(bus, place, live, 1.0, is_live)
        high, low = self._v[[parts[0].high, parts[0].low]]
        is_between = min(abs(high), abs(low)) > 0.3 and abs(high - low) > 0.3
        volts = 2.0 if abs(np.angle(high * low.conj())) > _OPPOSITE else np.sqrt(3)
        # On a delta with a grounded corner, the ground is a phase.
        volts = volts if is_between or (second in (1, 2, 3) and abs(high - low) > 1.4) else 1.0
        return Site(bus, place, tuple(parts), volts, parts[0].high >= 0)

    def _carries(self, part: Part) -> bool:
        return (
            bool(self._is_drawing[part.current]) if part.current < self._count else part.high >= 0
        )

    def _node(self, bus: int, phase: int) -> int:
        if (bus, phase) not in self._nodes:
            nodes = self._net._nodes
            has = listed(nodes.phase[nodes.bus == bus])
            raise LookupError(f"bus {nodes.names[bus]} has no phase {phase}, only {has}")
        return int(self._net._grid.places[self._nodes[bus, phase]])

    def _on_bus(self, bus: int, letter: str, first: int, second: int) -> list[Part]:
        nodes = self._net._nodes
        if letter == "v":
            if not first and len(own := nodes.phase[nodes.bus == bus]) > 1:
                raise LookupError(f"a voltage at bus {nodes.names[bus]} needs a phase")
            is_ground = not second or (second == 4 and (bus, 4) not in self._nodes)
            return [
                Part(self._node(bus, first or own[0]), -1 if is_ground else self._node(bus, second))
            ]
        if letter == "i" or second not in (0, 4):
            raise LookupError("a current, or a power between phases, needs its equipment")
        node, parts = self._node(bus, first) if first else -1, []
        for element in self._at_bus[bus]:
            mine = self._net._elements.conductors(element, 0).tolist()
            here = [self._phases[k] for k in mine if self._live[k] == node] if node >= 0 else []
            if here or not first:
                parts += self._on_element(element, mine, letter, here[0] if first else 0, 0)
        return parts

    def _on_element(
        self, element: int, mine: list[int], letter: str, first: int, second: int
    ) -> list[Part]:
        elements, legs, phases = self._net._elements, self._net._legs, self._phases
        name, own = elements.names[element], self._legs.get(element, [])
        sign = -1.0 if own or elements.kinds[element] == "vsource" else 1.0
        sign = sign if letter == "p" else 1.0
        if own and not first and (letter == "p" or len(own) == 1):
            return [Part(*self._ends[leg], leg, sign) for leg in own]
        for leg in own:
            ends = phases[legs.start[leg]], phases[legs.end[leg]]
            is_wye = ends[1] not in (1, 2, 3)
            if (is_wye and second in (0, 4) and ends[0] == first) or ends == (first, second):
                return [Part(*self._ends[leg], leg, sign)]
            if ends == (second, first) and second and letter == "p":
                return [Part(*self._ends[leg], leg, sign)]
        wired = [k for k in mine if phases[k]]
        if not first and (letter == "p" or len(wired) == 1):
            return [Part(self._live[k], -1, self._count + k, sign) for k in wired]
        if not first:
            raise LookupError(f"a voltage or a current on {name} needs a phase")
        by_phase = {phases[k]: k for k in reversed(wired)}
        for phase in (first, second)[: 1 + (second not in (0, 4))]:
            if phase not in by_phase:
                raise LookupError(
                    f"{name} has no phase {phase} there, only {listed(sorted(by_phase))}"
                )
        if letter == "v":
            return [Part(self._live[by_phase[first]], self._live[by_phase.get(second, -1)])]
        if second not in (0, 4):
            raise LookupError(f"{name} has no leg from phase {first} to phase {second}")
        return [Part(self._live[by_phase[first]], -1, self._count + by_phase[first], sign)]


def sites_of(net: Feeder, table: Any) -> list[Site]:
    """With the labels of phases as they have been corrected. A status or a tap is not live."""
    if (table.element >= 0).any():
        first = table.ids[table.element >= 0][0]
        raise InputError(f"reading {first!r} is of a balanced network, and {net.name} is a feeder")
    finder, sites = Finder.of(net), []
    terminal, first, second = (part.tolist() for part in unpacked(table.element))
    labels = dict(net._relabelled) | _followers(net, table)
    for row, (name, kind) in enumerate(zip(table.equipment, NAMES[table.kind], strict=True)):
        try:
            if IS_SETTING[table.kind[row]]:
                sites.append(Site(0, -1, (), 1.0, False))
                continue
            site = finder.site(name, kind, terminal[row], first[row], second[row])
            if order := labels.get(site.place):
                ends = (order[k - 1] if 0 < k < 4 else k for k in (first[row], second[row]))
                site = finder.site(name, kind, terminal[row], *ends)
        except LookupError as error:
            raise InputError(f"reading {table.ids[row]!r}: {error.args[0]}") from None
        sites.append(site)
    return sites


def lone_phases(net: Feeder, table: Any) -> dict[int, int]:
    """The buses whose readings all name one phase, as a customer's do, and that phase."""
    named, (_, first, _) = defaultdict(set), unpacked(table.element)
    for name, phase in zip(table.equipment, first.tolist(), strict=True):
        if phase and name.startswith(BUS):
            named[net._bus_places.get(name[len(BUS) :], -1)].add(phase)
    return {bus: min(phases) for bus, phases in named.items() if len(phases) == 1}


def _followers(net: Feeder, table: Any) -> dict[int, tuple[int, ...]]:
    """A customer that is found on another phase takes its meter along."""
    found, elements, nodes = dict[int, tuple[int, ...]](), net._elements, net._nodes
    lone = lone_phases(net, table) if net._moved else {}
    for conductor, node in net._moved.items():
        bus, was = int(elements.bus[conductor]), nodes.phase[elements.node[conductor]]
        if lone.get(bus) == was and elements.owner[conductor] in net._legs.element:
            found[bus] = (int(nodes.phase[node]),) * 3
    return found
