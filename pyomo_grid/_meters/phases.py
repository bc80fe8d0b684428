"""How a feeder's reading keeps its terminal and its phases: as a negative `element`.

Its `equipment` is an element's name, or "Bus." and a bus's.
"""

from typing import Any

import numpy as np

from ..solvers.arrays import Ints
from .kinds import NAMES

BUS, MOST_NODES = "Bus.", 1000


def packed(terminal: Any, first: Any, second: Any) -> Any:
    """Each counts from 1. With no `first` phase it is a total; a `second` is what it is against."""
    return -1 - ((terminal * MOST_NODES + first) * MOST_NODES + second)


def unpacked(element: Ints) -> tuple[Ints, Ints, Ints]:
    rest, second = np.divmod(-1 - element, MOST_NODES)
    return *np.divmod(rest, MOST_NODES), second


def site_columns(table: Any) -> dict[str, Any]:
    terminal, first, second = (part.tolist() for part in unpacked(table.element))
    at_bus = np.array([name.startswith(BUS) for name in table.equipment], bool)
    return {
        "type": NAMES[table.kind],
        "bus": np.where(at_bus, np.array([n[len(BUS) :] for n in table.equipment], object), ""),
        "equipment": np.where(at_bus, "", table.equipment),
        "side": np.array([("", "from", "to")[k] if k < 3 else str(k) for k in terminal], object),
        "phase": np.array(
            [f"{a}-{b}" if b else str(a or "") for a, b in zip(first, second, strict=True)], object
        ),
    }
