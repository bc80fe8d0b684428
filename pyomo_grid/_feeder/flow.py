"""The power flow of a feeder: one factorisation, and an accelerated fixed point of its legs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._network.results.result import Result, Table
from ..solvers.arrays import Floats, largest
from ..solvers.status import Status
from .circuit import Circuit
from .feeder import Feeder
from .results import ByPhase, FeederState

_DEPTH = 8  # earlier steps that Anderson's method combines
_STEPS = 10  # of the fixed point, for each of the iterations that Newton's method would be allowed
_MOST_SIDINGS = 5  # a leg at an edge where its law jumps may have no solution on either side


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FeederFlow(ByPhase, Result):
    """A feeder's power flow, by node and phase."""

    nodes: pd.DataFrame = Table()


def feeder_flow(net: Feeder, tolerance: float, most: int, has_controls: bool = False) -> FeederFlow:
    if has_controls:
        raise InputError(
            f"{net.name} is a three-phase feeder, whose controls stand where its file leaves them"
        )
    with np.errstate(all="ignore"):
        state, steps, converged = solved_state(net._grid, tolerance, _STEPS * most)
    return FeederFlow(
        converged=converged,
        status="converged" if converged else f"no solution after {steps} steps",
        termination=Status.OPTIMAL if converged else Status.STALLED,
        iterations=steps,
        **state.fields(),
    )


def usual_state(grid: Circuit) -> FeederState:
    """The power flow, or where there is none, the state with each leg as its rated admittance."""
    if "usual" not in grid.kept:
        with np.errstate(all="ignore"):
            state, _, converged = solved_state(grid, 1e-8, 300)
        grid.kept["usual"] = state if converged else solved_state(grid, 0.0, 0)[0]
    return grid.kept["usual"]


def solved_state(grid: Circuit, tolerance: float, most: int) -> tuple[FeederState, int, bool]:
    """From the voltages that the rated admittances give. `tolerance` is in per unit of voltage."""
    legs, beyond = grid.feeder._legs, np.zeros(len(grid.leg_y), complex)

    def drawn(across: Any, sides: Floats) -> Any:
        y = legs.admittances(np.abs(across) * grid.leg_volts, sides) * grid.leg_scale
        return (y - grid.leg_y) * across

    v, sides, sidings, steps = grid.voltages(beyond), legs.solved, 0, 0
    across, mixing, converged = grid.incidence @ v, _Anderson(2 * len(legs)), False
    # Loads with a floating star point have several solutions, of which the file's is wanted.
    is_floating = abs(grid.incidence) @ grid.is_floating > 0
    if (is_floating := is_floating & (legs.solved > 0.1 * legs.rated)).any():
        across[is_floating] = (grid.incidence @ grid.feeder._nodes.solved[grid.numbers])[
            is_floating
        ]
    while steps < most and not converged and np.isfinite(across).all():
        steps, v = steps + 1, grid.voltages(beyond := drawn(across, sides))
        reached = grid.incidence @ v
        if largest(reached - across) > tolerance:
            across = mixing.next(across.view(float), reached.view(float)).view(complex)
            continue
        sides, sidings = np.abs(across) * grid.leg_volts, sidings + 1
        converged = sidings > _MOST_SIDINGS or np.array_equal(drawn(across, sides), beyond)
        mixing = _Anderson(2 * len(legs))
    currents = beyond + grid.leg_y * (grid.incidence @ v)
    return FeederState(grid, v, currents, 1.0), steps, converged


class _Anderson:
    """The mix of the last results of a map whose residuals cancel best."""

    def __init__(self, size: int) -> None:
        self._results, self._residuals = np.zeros((2, _DEPTH, size))
        self._count = 0
        self._last: tuple[Floats, Floats] | None = None

    def next(self, given: Floats, result: Floats) -> Floats:
        last, residual = self._last, result - given
        self._last = result, residual
        if last is None:
            return result
        row, self._count = self._count % _DEPTH, self._count + 1
        size = np.linalg.norm(residual - last[1]) or 1.0
        self._results[row], self._residuals[row] = (
            (result - last[0]) / size,
            (residual - last[1]) / size,
        )
        changes = self._residuals[: self._count]
        gram = changes @ changes.T + 1e-10 * np.eye(len(changes))
        return result - np.linalg.solve(gram, changes @ residual) @ self._results[: self._count]
