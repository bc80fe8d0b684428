"""The kinds of meter. A new kind is one entry here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._network.physics.ac import Physics
from .._network.tables.grid import Grid
from ..solvers.arrays import Floats, Ints
from ..solvers.calculus import Rows

Half = Literal["angle", "magnitude"]
_ROUNDING = 0.05  # sigmas around zero, where a current's size has no derivative


@dataclass(frozen=True)
class Kind:
    """A site is a live bus, or a live branch end as `Physics` numbers them.

    `half` is the part of the decoupled model that the meter informs, and `role` is how: it reads
    a bus's own `state`, a branch's `flow`, or a bus's `injection`. A kind with a `partner` informs
    the state only beside that kind at the same site. A `cut` is a part of an injection, which
    `sums` makes of readings on switches, and a `setting` changes the network.
    """

    name: str
    half: Half
    role: Literal["state", "flow", "injection", "cut", "setting"]
    unit: Callable[[Grid, Ints], float | Floats]  # file units in one per unit
    rows: Callable[[Physics, Ints, Floats, Floats], Rows]  # from sites, expected values and sigmas
    sigma: float  # the simulator's default, in per unit; of `Grid.power_unit` if it is carried
    partner: str | None = None

    @property
    def is_carried(self) -> bool:
        """Whether it reads a power or a current's size, which in per unit depend on the base."""
        return self.unit in (_power, _kiloamperes)

    @property
    def symbol(self) -> str:
        """The name of its unit in files and results."""
        power = "MW" if self.half == "angle" else "Mvar"
        symbols: dict[object, str] = {_power: power, _degrees: "degrees", _kiloamperes: "kA"}
        return symbols.get(self.unit, "pu" if self.role == "state" else "")


def _power(grid: Grid, sites: Ints) -> float:
    return grid.base_mva


def _degrees(grid: Grid, sites: Ints) -> float:
    return 180 / np.pi


def _kiloamperes(grid: Grid, ends: Ints) -> Floats:
    kv = grid.base_kv[np.concatenate([grid.start, grid.end])[ends]]
    return grid.base_mva / (np.sqrt(3) * np.where(kv > 0, kv, np.nan))


def _elsewhere(*_: object) -> Rows:
    raise TypeError("this kind has no function of its site alone")


KINDS = (
    Kind("vm", "magnitude", "state", lambda g, s: 1.0, lambda p, s, *_: p.magnitudes(s), 0.004),
    Kind("va", "angle", "state", _degrees, lambda p, s, near, _: p.angles(s, near), 0.001),
    Kind(
        "p_inj", "angle", "injection", _power, lambda p, s, *_: p.metered_injections(s, False), 0.01
    ),
    Kind(
        "q_inj",
        "magnitude",
        "injection",
        _power,
        lambda p, s, *_: p.metered_injections(s, True),
        0.01,
    ),
    Kind("p_flow", "angle", "flow", _power, lambda p, s, *_: p.real_flows(s), 0.008),
    Kind("q_flow", "magnitude", "flow", _power, lambda p, s, *_: p.reactive_flows(s), 0.008),
    Kind(
        "i_flow",
        "magnitude",
        "flow",
        _kiloamperes,
        lambda p, s, _, sigma: p.current_magnitudes(s, _ROUNDING * sigma),
        0.002,
        "ia_flow",
    ),
    Kind(
        "ia_flow",
        "angle",
        "flow",
        _degrees,
        lambda p, s, near, _: p.current_angles(s, near),
        0.002,
        "i_flow",
    ),
    Kind("status", "angle", "setting", lambda g, s: 1.0, _elsewhere, 0.0),
    Kind("tap", "magnitude", "setting", lambda g, s: 1.0, _elsewhere, 0.0),
    Kind("p_cut", "angle", "cut", _power, _elsewhere, 0.01),
    Kind("q_cut", "magnitude", "cut", _power, _elsewhere, 0.01),
)
CODES = {kind.name: code for code, kind in enumerate(KINDS)}
NAMES = np.array(list(CODES), object)
ON_BRANCH = np.array([kind.role == "flow" for kind in KINDS])
IS_CARRIED = np.array([kind.is_carried for kind in KINDS])
IS_INJECTION = np.array([kind.role in ("injection", "cut") for kind in KINDS])
IS_SETTING = np.array([kind.role == "setting" for kind in KINDS])
