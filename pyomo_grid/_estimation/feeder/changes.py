"""Ways in which a feeder's file or its meter list may be wrong. They serve as `Change` does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import choose
from ..._feeder.feeder import Feeder
from ..._meters.feeder.sites import SIDES
from ..._meters.phases import BUS

_AS_LABELLED = 1, 2, 3


class FeederChange(NamedTuple):
    """`guess` holds the right value. By `kind`, that and `row` are as follows.

    "regulator": the ratio of an element's tap. "phase": the phase of a conductor. "meter phase":
    the phase that some meters read, where `row` is three times their place plus their label less 1.
    """

    kind: str
    row: int
    guess: tuple[float, ...]

    @property
    def parts(self) -> tuple["FeederChange", ...]:
        return (self,)

    @property
    def branch(self) -> None:
        return None

    @property
    def reported_kind(self) -> str:
        return "tap" if self.kind == "regulator" else self.kind

    def applied(self, net: Feeder) -> Feeder:
        choose("a change", self.kind, ("regulator", "phase", "meter phase"))
        if self.kind == "regulator":
            return net._with_tap(self.row, self.guess[0])
        if self.kind == "phase":
            nodes, elements = net._nodes, net._elements
            is_it = (nodes.bus == elements.bus[self.row]) & (nodes.phase == self.guess[0])
            moved = {**net._moved, self.row: int(np.flatnonzero(is_it)[0])}
            return replace(net, _moved={k: n for k, n in moved.items() if n != elements.node[k]})
        place, label = divmod(self.row, 3)
        order = list(net._relabelled.get(place, _AS_LABELLED))
        order[label] = int(self.guess[0])
        return replace(net, _relabelled={**net._relabelled, place: tuple(order)})

    def value(self, net: Feeder) -> float:
        if self.kind == "regulator":
            return round(float(net._taps.ratio[net._taps.of(self.row)]), 9)
        if self.kind == "phase":
            return float(net._nodes.phase[net._conductor_nodes[self.row]])
        return float(net._relabelled.get(self.row // 3, _AS_LABELLED)[self.row % 3])

    def as_in(self, net: Feeder) -> "FeederChange":
        return self._replace(guess=(self.value(net),))

    def is_credible(self, net: Feeder) -> bool:
        return True  # only steps and phases that there are get proposed

    def name(self, net: Feeder) -> str:
        elements, buses = net._elements, net._nodes.names
        if self.kind != "meter phase":
            return elements.names[elements.owner[self.row] if self.kind == "phase" else self.row]
        place = self.row // 3
        return (
            BUS + buses[place]
            if place < len(buses)
            else elements.names[(place - len(buses)) // SIDES]
        )

    def words(self, net: Feeder) -> str:
        return f"{self.reported_kind} {self.guess[0]:.5g} of {self.name(net)}"


class Together(NamedTuple):
    """Changes of one kind that only make sense as one, such as two phases that are swapped."""

    parts: tuple[FeederChange, ...]

    @property
    def kind(self) -> str:
        return self.parts[0].kind

    @property
    def guess(self) -> tuple[float, ...]:
        return tuple(part.guess[0] for part in self.parts)

    def applied(self, net: Feeder) -> Feeder:
        for part in self.parts:
            net = part.applied(net)
        return net

    def is_credible(self, net: Feeder) -> bool:
        return True

    def words(self, net: Feeder) -> str:
        return " and ".join(part.words(net) for part in self.parts)
