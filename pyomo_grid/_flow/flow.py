"""Newton's power flow."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, listed
from .._network.physics.ac import Physics
from .._network.physics.linear import unloaded_angles, unloaded_magnitudes
from .._network.physics.states import LOWEST
from .._network.results.result import named, numbered, spread
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Bools, Floats, Sparse, scatter
from ..solvers.calculus import stack
from ..solvers.linalg import SquareSystem

_LOW = 0.9  # per unit; above it no bus is tested for collapse, which costs a factorisation
_ROUNDING = 4e-15  # of a row's largest slope


class Remote(NamedTuple):
    """The reactive equations as `mix` @ balances + `reads` @ vm = `setpoints`, all by bus."""

    mix: Sparse
    reads: Sparse
    setpoints: Floats


class FlowEquations:
    """The balance at every bus, for the voltages that no generator holds."""

    def __init__(
        self, physics: Physics, holds_voltage: Any = None, remote: Remote | None = None
    ) -> None:
        grid, n = physics.grid, physics.n
        held = grid.holds_voltage if holds_voltage is None else holds_voltage
        loads, angles = np.flatnonzero(~held), np.flatnonzero(~grid.is_slack)
        # Row k belongs to unknown k, which keeps the pivots on the diagonal.
        self._rows = np.concatenate([n + loads, angles])
        balances, self._remote = physics.balances(), remote
        if remote:
            voltages = physics.magnitudes(np.arange(n)).mixed(remote.reads)
            real, reactive = (balances.take(half) for half in np.arange(2 * n).reshape(2, n))
            balances = stack([real, reactive.mixed(remote.mix) + voltages])
        self._balance = balances.take(self._rows)
        self._free = np.concatenate([loads, n + angles])
        self.physics, self._loads = physics, loads
        self._system: SquareSystem | None = None

    @staticmethod
    @contextmanager
    def kept_for(net: Network) -> Iterator["FlowEquations"]:
        """Those of the last flow on this network or an edited copy, if the equations are the same.

        They are taken out while in use, so that no two threads share them.
        """
        grid, equations = net._grid, net._kept.pop("flow", None)
        if equations and equations.physics.grid.has_equations_of(grid):
            equations.physics = copy(equations.physics)
            equations.physics.grid = grid
        else:
            equations = FlowEquations(Physics(grid))
        yield equations
        net._kept["flow"] = equations

    @cached_property
    def unloaded_angles(self) -> Floats:
        return unloaded_angles(self.physics.grid)

    def _system_at(self, x: Floats) -> SquareSystem:
        self._system = SquareSystem.of(self._balance, x, self._free, self._system)
        return self._system

    def mismatch(self, x: Floats, injections: Any) -> Floats:
        return self._balance(x) - self._wanted(injections)

    def solve(
        self, x: Floats, injections: Any, tolerance: float, most: int
    ) -> tuple[Floats, int, bool]:
        """The state, the iterations taken, and whether they converged."""
        system, wanted, unknown = self._system_at(x), self._wanted(injections), x[self._free]
        function = system.function
        for iteration in range(most + 1):
            point = function.at(unknown)
            mismatch = point.values - wanted
            # A very short branch's flow cannot be computed more exactly than this.
            if (np.abs(mismatch) <= tolerance + _ROUNDING * point.row_maxima()).all():
                return function.full(unknown), iteration, True
            if iteration == most or not (np.abs(unknown) < 1e6).all():
                break
            if not np.isfinite(step := system.factor(point)(mismatch)).all():
                break
            unknown = unknown - step
        return function.full(unknown), iteration, False

    def responses(self, x: Floats, changes: Iterable[Any]) -> Iterator[Floats]:
        """To first order, what each of these changes of the injections does to the state."""
        system = self._system_at(x)
        solve = system.factor(system.function.at(x[self._free]))
        nothing = self._wanted(np.zeros(self.physics.n, complex))
        for change in changes:
            yield scatter(self._free, solve(self._wanted(change) - nothing), len(x))

    def collapsed(self, x: Floats) -> Bools:
        """The buses on the lower half of their nose curve, where more Mvar lower the voltage."""
        grid, loads = self.physics.grid, self._loads
        vm = np.abs(x[: grid.buses])
        out, low = vm < LOWEST, vm[loads] < _LOW
        if low.any():
            # Beside a series capacitor or a star point's negative reactance that is no collapse.
            reversed_ = grid.series.imag > 0
            low &= ~np.isin(loads, np.append(grid.start[reversed_], grid.end[reversed_]))
        if low.any():
            (rise,) = self.responses(x, [np.full(grid.buses, 1j)])
            out[loads] |= low & (rise[loads] * x[loads] < 0)
        return out

    def _wanted(self, injections: Any) -> Floats:
        reactive, remote = injections.imag, self._remote
        reactive = remote.mix @ reactive + remote.setpoints if remote else reactive
        return np.concatenate([injections.real, reactive])[self._rows]


def require_generators(net: Network) -> None:
    grid = net._grid
    unfed = ~np.isin(grid.island, grid.island[grid.gen_bus])
    if unfed.any():
        buses = listed(grid.numbers[unfed])
        raise InputError(
            f"{net.origin.source}: the island of buses {buses} has no running generator"
        )


def case_state(net: Network) -> Floats:
    """The case's own voltages, with the generators' setpoints."""
    grid = net._grid
    vm = np.where(grid.case_vm > 0, grid.case_vm, 1.0)
    controls = grid.gen_controls
    vm[grid.gen_bus[controls]] = net.gen[grid.gen_rows, c.VG][controls]
    return np.concatenate([vm, grid.case_va])


def case_outputs(net: Network) -> Any:
    gen = net.gen[net._grid.gen_rows]
    return (gen[:, c.PG] + 1j * gen[:, c.QG]) / net.base_mva


def scheduled(physics: Physics, outputs: Any, x: Floats | None = None) -> Any:
    """Each bus's generation less its load at the state x; without one, less its constant load."""
    grid = physics.grid
    load = grid.load_at(np.zeros(grid.buses) if x is None else x[: grid.buses])
    return grid.at_buses(outputs.real) + 1j * grid.at_buses(outputs.imag) - load


class Solved(NamedTuple):
    x: Floats
    iterations: int
    converged: bool
    collapsed: tuple[int, ...] = ()  # bus numbers
    escaped: bool = False  # from a low-voltage solution that an earlier start led to


def solve_case(
    net: Network, equations: FlowEquations, tolerance: float = 1e-9, most: int = 30
) -> Solved:
    """From the case's voltages, and failing that from those of the unloaded network.

    With phase shifters, the one that fits better goes first. A low-voltage solution is the answer
    only if no start leads to another.
    """
    require_generators(net)
    physics, grid, stored = equations.physics, net._grid, case_state(net)
    injections = scheduled(physics, case_outputs(net))

    def starts() -> Iterator[Floats]:
        tried = [stored]
        if grid.shift.any():
            tried.append(np.concatenate([stored[: physics.n], equations.unloaded_angles]))
            tried.sort(key=lambda x: np.square(equations.mismatch(x, injections)).sum())
        yield from tried
        held = np.flatnonzero(grid.holds_voltage)
        vm = unloaded_magnitudes(grid, stored[: physics.n], held)
        yield np.concatenate([vm, np.where(grid.is_slack, grid.case_va, equations.unloaded_angles)])

    low: Solved | None = None
    with np.errstate(all="ignore"):
        for start in starts():
            x, iterations, converged = equations.solve(start, injections, tolerance, most)
            if converged:
                x = physics.state(*physics.voltages(x, grid.case_va))
                if not (collapsed := equations.collapsed(x)).any():
                    return Solved(x, iterations, True, escaped=low is not None)
                low = low or Solved(x, iterations, True, tuple(grid.numbers[collapsed].tolist()))
    return low or Solved(x, iterations, False)


def balanced_outputs(net: Network, physics: Physics, x: Floats, outputs: Any) -> Any:
    """`outputs`, with what the slack and voltage-controlled buses must add at the state x."""
    grid = physics.grid
    bus, gen = grid.gen_bus, net.gen[grid.gen_rows]
    missing = physics.complex_powers(x)[1] - scheduled(physics, outputs, x)
    real = outputs.real + np.where(grid.first_at_bus() & grid.is_slack[bus], missing.real[bus], 0.0)
    # Generators on one bus stand at the same fraction of their reactive ranges.
    low, high = np.clip(gen[:, [c.QMIN, c.QMAX]].T / net.base_mva, -1e4, 1e4)
    controls = grid.gen_controls
    width = np.maximum(high - low, 1e-12) * controls
    needed = (grid.at_buses((outputs.imag - low) * controls) + missing.imag)[bus]
    shared = low + needed * width / np.where(controls, grid.at_buses(width)[bus], 1.0)
    return real + 1j * np.where(controls, shared, outputs.imag)


def generator_table(net: Network, outputs: Any) -> pd.DataFrame:
    power = spread(outputs * net.base_mva, net._grid.gen_rows, len(net.gen), 0j)
    table = {"bus": net.gen[:, c.GEN_BUS].astype(np.int64), "p": power.real, "q": power.imag}
    return named(pd.DataFrame(table, index=numbered(len(net.gen), "generator")), net, "generators")
