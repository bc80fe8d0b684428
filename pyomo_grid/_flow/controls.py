"""The rounds around Newton's method in which generators meet their limits and devices step."""

import numpy as np

from .._network.physics.ac import Physics
from .._network.physics.states import LOWEST
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints, selection, sparse
from .devices import Devices
from .droops import Droops
from .flow import FlowEquations, Remote, Solved, case_outputs, case_state, scheduled, solve_case
from .reactive import SLIGHT, limited_setpoints, switched

_ROUNDS = 150


class Controlled:
    """Arrays are by live bus. `at_limit` is 1 where generators give their most, -1 their least."""

    def __init__(
        self,
        net: Network,
        equations: FlowEquations,
        q_limits: bool,
        controls: set[str],
        limits: tuple[float, int],
        near: tuple[Floats, Ints] | None = None,
    ) -> None:
        """`near` is the state and the `at_limit` of a solution nearby, which is the only start."""
        self.net, self.physics, grid = net, equations.physics, net._grid
        self.at_limit, self._releases = np.zeros((2, grid.buses), int)
        self.solved = Solved(near[0], 0, True) if near else solve_case(net, equations, *limits)
        self.words, self._retreats = "", near is None
        self.at_limit += near[1] if near else 0
        self._fresh = np.zeros(0, int)  # the buses that have just met a limit, the worst first
        ranges = net.gen[grid.gen_rows][:, [c.QMIN, c.QMAX]].T / net.base_mva
        self._ranges = np.where(grid.gen_controls, ranges, 0)
        self._is_svc = (
            net._equipment.generators["svc"].to_numpy()[grid.gen_rows] if net.equipment else False
        )
        self._low, self._high = self._limits(np.ones(grid.buses))
        self._watched, self._setpoint = np.arange(grid.buses), case_state(net)[: grid.buses]
        self._share = np.clip(self._high - self._low, 1e-6, 1e4)
        devices = Devices(net, controls) if net.equipment and controls else None
        droops = Droops(net) if net.equipment and "dc_links" in controls else None
        if "generators" in controls:
            self._read_regulation()
        elif q_limits:
            self._setpoint = limited_setpoints(net)
        is_changed = "generators" in controls or near is not None
        is_changed |= not np.array_equal(self._setpoint, case_state(net)[: grid.buses])
        for _ in range(_ROUNDS):
            if not self.solved.converged:
                return
            if is_changed:
                equations = self._solve_retreating(limits)
                if not self.solved.converged:
                    if held := np.count_nonzero(self.at_limit):
                        self.words = f"no solution with {held} buses at their reactive limits"
                    return
            moved = droops.moved(self.net, equations, self.solved.x) if droops else None
            is_changed = not moved and q_limits and self._switch()
            if not (moved or is_changed) and devices:
                moved = devices.stepped(equations, self.solved.x, self.net)
            if moved:
                self.net, self.physics, is_changed = moved, Physics(moved._grid), True
            if not is_changed:
                low = grid.numbers[np.abs(self.solved.x[: grid.buses]) < LOWEST]
                self.solved = self.solved._replace(collapsed=tuple(low.tolist()))
                return
        self.solved = self.solved._replace(converged=False)
        self.words = f"the controls had not settled after {_ROUNDS} rounds"

    def _limits(self, vm: Floats) -> list[Floats]:
        """A static compensator's are those of a susceptance."""
        grid = self.net._grid
        factors = np.where(self._is_svc, vm[grid.gen_bus] ** 2, 1.0)
        return [grid.at_buses(q * factors) for q in self._ranges]

    def _read_regulation(self) -> None:
        net, grid = self.net, self.net._grid
        mine = grid.gen_controls
        table, buses = net._equipment.generators.iloc[grid.gen_rows[mine]], grid.gen_bus[mine]
        rows = net._rows_of(table["regulated_bus"].to_numpy())
        watched = np.append(grid.bus_places, -1)[rows]
        is_remote = (watched >= 0) & (grid.island[watched] == grid.island[buses])
        self._watched[buses[is_remote]] = watched[is_remote]
        # A solved case has the stored voltage in `gen`. Any other value there is the user's.
        is_stored = np.abs(self._setpoint - grid.case_vm)[buses] < SLIGHT
        setpoint = table["setpoint"].to_numpy()
        known = (setpoint > 0) & (is_remote | ((rows < 0) & is_stored))
        self._setpoint[buses[known]] = setpoint[known]
        shares = table["share"].to_numpy()
        self._share[buses[shares > 0]] = shares[shares > 0]

    def _leaders(self) -> Ints:
        """For each bus that still regulates, the first that holds the same voltage; else -1."""
        grid = self.net._grid
        active = np.flatnonzero(grid.holds_voltage & (self.at_limit == 0))
        active = active[np.argsort(self._watched[active] != active, kind="stable")]
        first = np.full(grid.buses, -1)
        first[self._watched[active][::-1]] = active[::-1]
        return first[self._watched]

    def _solve_retreating(self, limits: tuple[float, int]) -> FlowEquations:
        """Many that reach a limit at once can lose the solution; the worst may relieve the rest."""
        before = self.solved
        while True:
            equations, fresh = self._solve(limits), self._fresh
            if self.solved.converged or len(fresh) < 2 or not self._retreats:
                self._fresh = fresh[:0]
                return equations
            self._fresh, self.solved = fresh[: len(fresh) // 2], before
            self.at_limit[fresh[len(fresh) // 2 :]] = 0

    def _solve(self, limits: tuple[float, int]) -> FlowEquations:
        grid, n, x = self.net._grid, self.physics.n, self.solved.x.copy()
        buses, leaders = np.arange(n), self._leaders()
        is_active = grid.holds_voltage & (self.at_limit == 0)
        leads = is_active & (leaders == buses)
        held = leads & (self._watched == buses)
        x[:n][held] = self._setpoint[held]
        remote, follows = None, np.flatnonzero(is_active & ~leads)
        if (is_active & ~held).any():
            # A leader's equation is the voltage that it holds, and the others keep their shares.
            ratios = self._share[follows] / self._share[leaders[follows]]
            mix = selection(buses, n, 1.0 * ~leads) - sparse(
                ratios, follows, leaders[follows], (n, n)
            )
            far = np.flatnonzero(leads & ~held)
            remote = Remote(
                mix, sparse(1.0, far, self._watched[far], (n, n)), leads * self._setpoint
            )
        equations = FlowEquations(self.physics, held, remote)
        given = np.select([self.at_limit > 0, self.at_limit < 0], [self._high, self._low], 0.0)
        with np.errstate(all="ignore"):
            x, steps, converged = equations.solve(x, self._others() + 1j * given, *limits)
        steps += self.solved.iterations
        self.solved = self.solved._replace(x=x, iterations=steps, converged=converged, collapsed=())
        return equations

    def _others(self, x: Floats | None = None) -> np.ndarray:
        """The injections, without the reactive power of the generators that regulate."""
        outputs = case_outputs(self.net)
        outputs = np.where(self.net._grid.gen_controls, outputs.real, outputs)
        return scheduled(self.physics, outputs, x)

    def _switch(self) -> bool:
        """Hold what is beyond its limit. If nothing is, release what the voltage calls back."""
        grid, x = self.net._grid, self.solved.x
        given = (self.physics.complex_powers(x)[1] - self._others(x)).imag
        free = grid.holds_voltage & ~grid.is_slack & (self.at_limit == 0)
        slight, held = SLIGHT * grid.power_unit, self.at_limit != 0
        self._low, self._high = self._limits(x[: grid.buses])
        limit = np.where(self.at_limit > 0, self._high, self._low)
        has_drifted = np.any(self._is_svc) and (np.abs(given - limit)[held] > slight).any()
        leaders = self._leaders()
        wanted = np.where(
            leaders >= 0,
            (given / self._share)[leaders] * self._share - given,
            self._setpoint - x[self._watched],
        )
        before, limits = self.at_limit, (self._low, self._high)
        self.at_limit = switched(before, self._releases, free, given, limits, wanted, slight)
        fresh = np.flatnonzero((before == 0) & (self.at_limit != 0))
        excess = np.maximum(given - self._high, self._low - given)
        self._fresh = fresh[np.argsort(-excess[fresh])]
        return bool((self.at_limit != before).any() or has_drifted)
