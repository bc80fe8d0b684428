"""Readings, exact readings and limits as one list of weighted rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, choose
from .._meters.forecast import Forecast
from .._meters.leverage import scaling_factors
from .._meters.loss import Loss
from .._meters.measurements import Measurements
from .._meters.observability import require_observable
from .._meters.placed import Meters
from .._meters.priors import Priors, Record
from .._meters.start import held_references, start_from_readings
from .._network.edits.unknowns import NO_UNKNOWNS, Unknowns
from .._network.physics.ac import Physics
from .._network.physics.formulas import POLAR, Coordinates
from .._network.results.result import Voltages, voltages_of
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints, largest, selection, sparse
from ..solvers.calculus import Rows, stack
from ..solvers.linalg import Work

LIMIT_MODES = ("hard", "penalty", "fuzzy")
_LARGEST = 1e7  # per unit; solvers would take a failed meter's 1e30 for infinity
_SOFTNESS = 0.01  # a fuzzy limit's tolerance where its row gives no sigma, in per unit
_NO_LAWS = Rows(sparse(0.0, [], [], (0, 0)))


def distinct(labels: np.ndarray) -> np.ndarray:
    if len(set(labels.tolist())) == len(labels):
        return labels
    return np.array([f"{label} #{k}" for k, label in enumerate(labels, 1)], object)


@dataclass(frozen=True)
class Formulation:
    """The choices that define an estimation problem, beside its readings."""

    limits: str = "hard"
    penalty: float | None = None
    scaling: str | None = None
    unknowns: Unknowns = NO_UNKNOWNS
    blunt: bool = False  # as `Meters.function` takes it

    def __post_init__(self) -> None:
        choose("limits", self.limits, LIMIT_MODES)
        if self.penalty is not None and not 0 < self.penalty < np.inf:
            raise InputError(f"penalty must be a positive number, not {self.penalty}")


class Equations:
    """Row k costs `up[k]` per unit that it falls short of `target[k]`, and `down[k]` per unit over.

    An infinite cost is a hard side. The first `readings` rows are readings, and limits follow;
    `source` gives each row's meter. Fuzzy limits add one variable after the voltages. Any `laws`
    come last.
    """

    @staticmethod
    def of(
        net: Network,
        table: Measurements,
        zero_injection: bool,
        formulation: Formulation,
        coordinates: Coordinates = POLAR,
        unknowns: Any = None,
    ) -> "Equations":
        meters = Meters.place(net, table, zero_injection).resolvable()
        require_observable(meters)
        named = Unknowns.of(meters.net, unknowns)
        physics = Physics(meters.grid, coordinates, unknown=meters.grid.branch_places[named.rows])
        return Equations(meters.net, meters, replace(formulation, unknowns=named), physics)

    def __init__(
        self, net: Network, meters: Meters, formulation: Formulation, physics: Physics
    ) -> None:
        self.net, self.meters, self.formulation, self.physics = net, meters, formulation, physics
        self.held = self._held()
        known = 2 * physics.n + np.flatnonzero(~formulation.unknowns.moves)
        self.free = np.delete(np.arange(physics.size), np.append(physics.n + self.held, known))
        self.work = Work()

        lower, upper = meters.table.lower / meters.unit, meters.table.upper / meters.unit
        floors, ceilings = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        # A meter that has dropped out keeps a row without weight, so that patterns can be reused.
        read = np.flatnonzero(meters.is_read | (np.isinf(lower) & np.isinf(upper)))
        weights = (meters.weight * scaling_factors(meters, formulation.scaling))[read]
        self.readings = len(read)
        self.source = np.concatenate([read, floors, ceilings])
        self.is_floor = np.repeat([True, False], [len(floors), len(ceilings)])
        self.is_fuzzy = formulation.limits == "fuzzy" and len(self.is_floor) > 0
        usual = (weights * meters.scale[read])[np.isfinite(weights)]
        self.penalty = formulation.penalty or usual.max(initial=0.0) or 1.0

        outside, inside = np.full(len(self.is_floor), np.inf), np.zeros(len(self.is_floor))
        if formulation.limits == "penalty":
            # Equation (14) takes both limits as readings. Their sum is constant between them and
            # rises at twice the penalty outside; a wide range's constant would drown the rest.
            scale = 1.0 if formulation.penalty else meters.scale[self.source[self.readings :]]
            outside[:] = 2 * self.penalty / scale
        values = np.nan_to_num(meters.value[read])
        self.target = np.concatenate([values, lower[floors], upper[ceilings]])
        self.up = np.concatenate([weights, np.where(self.is_floor, outside, inside)])
        self.down = np.concatenate([weights, np.where(self.is_floor, inside, outside)])
        self.cost = np.zeros(self.physics.size + self.is_fuzzy)
        if self.is_fuzzy:
            # One more row keeps the shared shortfall from going negative.
            self.target, self.up, self.down = (
                np.append(a, b)
                for a, b in ((self.target, 0.0), (self.up, np.inf), (self.down, 0.0))
            )
            self.cost[-1] = 2 * self.penalty * _SOFTNESS
            self.free = np.append(self.free, self.physics.size)
        if count := self.laws.count:
            self.target, self.up, self.down = (
                np.append(a, np.full(count, b))
                for a, b in ((self.target, 0.0), (self.up, np.inf), (self.down, np.inf))
            )
        self.is_hard = np.isinf(self.up + self.down)

    def _held(self) -> Ints:
        return held_references(self.meters)

    @property
    def laws(self) -> Rows:
        """Rows that are 0 in every state. A balanced network's variables need none."""
        return _NO_LAWS

    @property
    def names(self) -> np.ndarray:
        """Of the pairs of variables."""
        return self.physics.grid.numbers

    @property
    def unknown_count(self) -> int:
        return len(self.free)

    @cached_property
    def bounded_target(self) -> Floats:
        """For WLAV, whose optimum depends only on which side a far target lies."""
        bound = max(_LARGEST, 1e3 * largest(self.physics.grid.series))
        return np.where(self.is_hard, self.target, np.clip(self.target, -bound, bound))

    @cached_property
    def function(self) -> Rows:
        """What each meter reads."""
        return self.meters.function(self.physics, blunt=self.formulation.blunt)

    @cached_property
    def rows(self) -> Rows:
        rows = self.function
        if len(self.source) != self.readings:
            rows = rows.take(self.source)
        if not self.is_fuzzy:
            return stack([rows, self.laws])
        # Appendix B: every limit gives way by the same share of its tolerance.
        limits, size = self.source[self.readings :], len(self.cost)
        sigma = self.meters.sigma[limits]
        softness = np.where(sigma > 0, sigma, _SOFTNESS * self.meters.scale[limits])
        places = np.arange(self.readings, rows.count)
        give = sparse(
            np.where(self.is_floor, softness, -softness),
            places,
            np.full(len(places), size - 1),
            (rows.count, size),
        )
        return stack([rows.widened(size) + Rows(give), Rows(selection(np.array([size - 1]), size))])

    @cached_property
    def labels(self) -> np.ndarray:
        """The readings' ids, made distinct."""
        labels = self.meters.table.ids[self.source]
        labels[self.readings :] += np.where(self.is_floor, " lower", " upper").astype(object)
        if count := self.laws.count // 2:
            laws = [part + self.names[-count:] for part in ("real ", "imaginary ")]
            labels = np.concatenate([labels, *laws])
        return distinct(np.append(labels, "shortfall") if self.is_fuzzy else labels)

    @property
    def soft_limits(self) -> Ints:
        return self.readings + np.flatnonzero(~self.is_hard[self.readings :])

    def readings_at(self, state: Voltages) -> Floats:
        """What each meter reads at these voltages, in per unit."""
        return self.function(np.append(self.physics.state(*state), self.physics.parameters))

    def state_at(self, x: Floats, near: Any) -> Any:
        return Voltages(*self.physics.voltages(x, near))

    def first_priors(self, loss: Loss) -> Priors:
        """For meters with the forecast's rows."""
        forecast = Forecast.first(self.meters, self.work)
        return Priors.of(self.meters, forecast, self.readings_at(forecast.state), loss, Record())

    def starting(self, start: Any) -> tuple[Floats, Any]:
        """The variables for "readings", "flat", "case" or a state; and `near` for `state_at`."""
        vm, va = self.start(start)
        return self.vector(vm, va), va

    def start(self, start: Any) -> tuple[Floats, Floats]:
        grid = self.physics.grid
        if not isinstance(start, str):
            vm, va = voltages_of(self.net, start)
        else:
            choose("start", start, ("readings", "flat", "case"))
            if start == "readings":
                return start_from_readings(self.meters, self.work)
            vm, va = (
                (grid.case_vm, grid.case_va)
                if start == "case"
                else (np.ones(grid.buses), grid.frame)
            )
        # Turn each island that has a held reference until that bus has the case's angle.
        turn = np.zeros(len(grid.reference))
        turn[grid.island[self.held]] = grid.case_va[self.held] - va[self.held]
        return vm, va + turn[grid.island]

    def vector(self, vm: Floats, va: Floats) -> Floats:
        """The variables of `rows` at a state."""
        parts = self.physics.state(vm, va), self.physics.parameters, np.zeros(int(self.is_fuzzy))
        return np.concatenate(parts)
