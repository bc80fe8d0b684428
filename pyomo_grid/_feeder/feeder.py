"""`Feeder`: a distribution network, conductor by conductor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, choose, expect, keeps_warnings
from ..solvers.arrays import Bools, Floats, Ints
from .circuit import Circuit
from .legs import Legs


@dataclass(frozen=True, eq=False)
class Nodes:
    """`names` and `kv`, from line to neutral, are by bus; the rest is by node, in order of bus."""

    names: np.ndarray
    kv: Floats
    bus: Ints
    phase: Ints
    solved: Any  # the voltage in the file's own solution, in per unit


@dataclass(frozen=True, eq=False)
class Elements:
    """By element, and from `owner` on by conductor, in siemens and amperes. Node -1 is the ground.

    The current into the conductors is `given` times their voltages, less what sources have
    `forced`. `closed` is that admittance with all that is not `is_on` closed.
    """

    names: np.ndarray
    kinds: np.ndarray
    phases: Ints
    amperes: Floats
    km: Floats
    is_switch: Bools
    is_on: Bools
    owner: Ints
    terminal: Ints
    bus: Ints
    node: Ints
    given: Any
    closed: Any
    forced: Any

    def conductors(self, element: int, terminal: int | None = None) -> Ints:
        mine = np.arange(*self.owner.searchsorted([element, element + 1]))
        return mine if terminal is None else mine[self.terminal[mine] == terminal]


@dataclass(frozen=True, eq=False)
class Taps:
    """By transformer: the tapped winding, its ratio in the file and now, and its range."""

    element: Ints
    winding: Ints
    is_regulator: Bools
    given: Floats
    ratio: Floats
    low: Floats
    high: Floats
    step: Floats

    def of(self, element: int) -> int | None:
        found = np.flatnonzero(self.element == element)
        return int(found[0]) if len(found) else None


@dataclass(frozen=True, eq=False, repr=False)
class Feeder:
    """A three-phase feeder, as `read_case` makes it of an OpenDSS model.

    `voltage_limits` are the lowest and the highest per-unit voltage that is no violation.
    """

    name: str
    source: str
    voltage_limits: tuple[float, float]
    _nodes: Nodes
    _elements: Elements
    _legs: Legs
    _taps: Taps
    _switched: frozenset[int] = frozenset()  # the elements that stand otherwise than in the file
    _moved: Mapping[int, int] = field(default_factory=dict)  # conductors, and their nodes now
    # For a site of meters: the phases that those which are labelled 1, 2 and 3 really read.
    _relabelled: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    equipment = None  # the tables of a balanced network

    def __repr__(self) -> str:
        sizes = len(self._nodes.names), len(self._nodes.bus), len(np.unique(self._legs.element))
        return "<Feeder {}: {:,} buses, {:,} nodes, {:,} loads and generators>".format(
            self.name, *sizes
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without what is derived, which holds factors that cannot be pickled."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def _refusal(self) -> str:
        return f"{self.name} is a three-phase feeder, for which only flows and estimates are built"

    @cached_property
    def _grid(self) -> Circuit:
        return Circuit(self)

    @property
    def _usual_mva(self) -> float:
        return 10 * self._grid.base_mva

    @cached_property
    def _bus_places(self) -> dict[str, int]:
        return {name.lower(): k for k, name in enumerate(self._nodes.names)}

    @cached_property
    def _element_places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for k, name in enumerate(self._elements.names):
            for key in (name.lower(), name.lower().partition(".")[2]):
                places.setdefault(key, []).append(k)
        return places

    def _find(self, name: str) -> int:
        """The element of this name, which may lack its class where that is clear."""
        found = self._element_places.get(str(name).strip().lower(), [])
        if len(found) != 1:
            choices = " or ".join(self._elements.names[found])
            raise InputError(
                f"{name!r} could be {choices}"
                if found
                else f"{self.name} has no {name!r} in service"
            )
        return found[0]

    @property
    def _is_on(self) -> Bools:
        is_on = self._elements.is_on.copy()
        is_on[list(self._switched)] ^= True
        return is_on

    @cached_property
    def _conductor_nodes(self) -> Ints:
        nodes = self._elements.node.copy()
        nodes[list(self._moved)] = list(self._moved.values())
        return nodes

    @property
    def taps(self) -> pd.DataFrame:
        """Each regulator's ratio, and its step from the middle of its range."""
        taps = self._taps
        steps = (taps.ratio - (taps.low + taps.high) / 2) / np.maximum(taps.step, 1e-9)
        index = pd.Index(self._elements.names[taps.element], name="equipment")
        table = pd.DataFrame({"tap": taps.ratio, "step": steps.round().astype(int)}, index)
        return table[taps.is_regulator]

    def _with_status(self, element: int, is_on: bool) -> Feeder:
        if self._elements.kinds[element] not in ("line", "capacitor", "reactor", "transformer"):
            raise InputError(f"{self._elements.names[element]} cannot be opened or closed")
        is_changed = is_on != self._elements.is_on[element]
        if is_changed == (element in self._switched):
            return self
        return replace(self, _switched=self._switched ^ {element})

    def _with_tap(self, element: int, ratio: float) -> Feeder:
        taps, name = self._taps, self._elements.names[element]
        if (row := taps.of(element)) is None:
            raise InputError(f"{name} has no tap that can be set")
        if not 0.5 < ratio < 1.5:
            raise InputError(f"{name} cannot have a tap of {ratio:g}")
        if abs(ratio - taps.ratio[row]) < 1e-9:
            return self
        ratios = taps.ratio.copy()
        ratios[row] = ratio
        return replace(self, _taps=replace(taps, ratio=ratios))

    @keeps_warnings
    def edit(
        self,
        *,
        open: Iterable[str] | None = None,
        close: Iterable[str] | None = None,
        values: Mapping[str, Mapping[str, float]] | None = None,
    ) -> Feeder:
        """A copy with lines or capacitors opened or closed, or with other values.

        For example `values={"Load.671": {"p": 0.9, "q": 0.3}, "Transformer.reg1": {"tap": 1.05}}`.
        """
        net = self
        for names, is_on in ((open, False), (close, True)):
            for name in [names] if isinstance(names, str) else names or ():
                net = net._with_status(self._find(name), is_on)
        expect("values", values, Mapping | None, "a mapping from names to columns and numbers")
        for name, columns in (values or {}).items():
            expect(f"the values of {name}", columns, Mapping, "a mapping from columns to numbers")
            for column, value in columns.items():
                if not (isinstance(value, Real) and np.isfinite(float(value))):
                    raise InputError(f"the {column} of {name} must be a number, not {value!r}")
                net = net._with_value(self._find(name), column, float(value))
        return net

    def _with_value(self, element: int, column: str, value: float) -> Feeder:
        legs, name = self._legs, self._elements.names[element]
        is_device = (mine := legs.element == element).any()
        choose(f"a column of {name}", column, ("p", "q") if is_device else ("tap",))
        if column == "tap":
            return self._with_tap(element, value)
        was, value = legs.powers[mine].sum(), value * 1e6
        value *= 1 if self._elements.kinds[element] == "load" else -1
        total = complex(value, was.imag) if column == "p" else complex(was.real, value)
        return replace(self, _legs=legs.drawing(element, total))
