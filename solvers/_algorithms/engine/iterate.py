"""What the driver and the step rules ask of a primal-dual point, in any form of problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...arrays import Floats
from ..bounds import longest_relative_step
from ..options import PrimalDualOptions
from .stopping import Measure

_NEARLY_FEASIBLE = 1e-2  # from here on the thesis goes closer to the boundary (section 3.3.3)


@dataclass(frozen=True)
class Direction:
    """The solution of the Newton system that asks for `change` in the products.

    `slacks` and `duals` are changes as shares of their values, so a ratio test is a minimum.
    """

    change: Floats
    x: Floats
    y: Floats
    slacks: Floats
    duals: Floats
    primal_length: float
    dual_length: float
    extra: Any = None  # the form's own

    @staticmethod
    def of(
        change: Floats, x: Floats, y: Floats, slacks: Floats, duals: Floats, extra: Any = None
    ) -> Direction:
        lengths = longest_relative_step(slacks), longest_relative_step(duals)
        return Direction(change, x, y, slacks, duals, *lengths, extra)

    def capped(self, stretch: float = 0.0) -> tuple[float, float]:
        """Both lengths, `stretch` longer, up to a full step."""
        return min(self.primal_length + stretch, 1.0), min(self.dual_length + stretch, 1.0)

    @property
    def reach(self) -> float:
        """From 0 for a blocked direction to 2 for a full step on both sides."""
        return sum(self.capped())

    @property
    def shortest(self) -> float:
        return min(self.primal_length, self.dual_length)


class Step(NamedTuple):
    direction: Direction
    primal: float
    dual: float
    trial: Any = None  # what the form evaluated at its end


class Iterate(ABC):
    """A point at which every bound has a positive slack and a positive dual.

    A step rule reads `products` (slack times dual), their mean `mu`, `infeasibility`,
    `duality_gap`, `size` and `last_length`, and calls `aim`, `direction`, `second_order` and
    `products_after`.
    """

    products: Floats
    mu: float
    infeasibility: float  # relative
    duality_gap: float
    size: int  # the number of variables
    last_length = 0.5  # the shorter of the last step's two

    def __init__(self, options: PrimalDualOptions) -> None:
        self.options = options

    @abstractmethod
    def direction(self, change: Floats, rough: bool = False) -> Direction:
        """The Newton step that removes the residuals, and changes the products by `change`.

        A `rough` one is only looked at, never taken.
        """

    def aim(self, target: float) -> float:
        """Announce the barrier parameter. Returns the nearest that this form can stand."""
        return target

    def second_order(self, direction: Direction) -> Floats:
        """What a full step adds to the products beyond Newton's model, as far as it is believed."""
        return self.products * direction.slacks * direction.duals

    def products_after(self, direction: Direction, stretch: float = 0.0) -> Floats:
        """The products at the longest step along a direction, or `stretch` beyond it."""
        primal, dual = direction.capped(stretch)
        out = primal * direction.slacks
        out += 1
        out *= self.products
        out *= dual * direction.duals + 1
        return out

    @abstractmethod
    def measure(self) -> Measure: ...

    @abstractmethod
    def attempts(self, rule: StepRule) -> Iterator[StepRule]:
        """Factor, and yield the rule to use; then the fallbacks for a refused step, if any."""

    @abstractmethod
    def accept(self, direction: Direction) -> Step | None:
        """How far to go; None to refuse."""

    @abstractmethod
    def move(self, step: Step) -> None: ...

    def _to_boundary(self, direction: Direction, usual: float | None = None) -> Step:
        """(3.24) and (3.25). `usual` is the form's own share of the way, if options set none."""
        options = self.options
        nearly_feasible = self.infeasibility <= _NEARLY_FEASIBLE
        if nearly_feasible and options.is_set("feasible_step_factor"):
            share = options.feasible_step_factor
        elif options.is_set("step_factor"):
            share = options.step_factor
        else:
            share = usual or (
                options.feasible_step_factor if nearly_feasible else options.step_factor
            )
        primal = min(share * direction.primal_length, 1.0)
        dual = min(share * direction.dual_length, 1.0)
        if not options.separate_steps:
            primal = dual = min(primal, dual)
        return Step(direction, float(primal), float(dual))


StepRule = Callable[[Iterate], Direction]
