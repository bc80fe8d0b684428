"""Load that a dispatch may leave unserved, at a price."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError, listed, unwarned, warn
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints, sparse
from ..solvers.calculus import Rows
from ._program import Program, Variables

_NOISE = 1e-7  # of the usual power: what an interior point leaves of nothing


@dataclass(frozen=True)
class Shedding:
    """`shed` is the real power that each of these `devices` goes without, in per unit."""

    net: Network
    price: float
    devices: Ints  # of `Wiring`
    ids: list[str]
    drawn: Any

    @staticmethod
    def of(net: Network, price: Any, by_voltage: bool) -> "Shedding":
        """Without a price, nothing is shed. `by_voltage`, nor is a load that goes with it."""
        if price is None:
            return Shedding(net, 0.0, np.zeros(0, int), [], np.zeros(0, complex))
        if isinstance(price, bool) or not (isinstance(price, Real) and 0 < float(price) < np.inf):
            raise InputError(f"shed_price must be a positive price for each MWh, not {price!r}")
        wiring, table = net._wiring, net._equipment.loads
        devices = wiring.device_of_load(np.arange(len(table)))
        drawn = -wiring.schedule[devices] / net.base_mva
        may = (table["kind"] == "load").to_numpy() & (drawn.real > 0)
        if (
            varies := may & table[["ip", "iq", "yp", "yq"]].to_numpy().any(axis=1) & by_voltage
        ).any():
            warn(
                f"{net.name}: {listed(table['id'][varies], 4)} varies with voltage; it is not shed"
            )
        may &= ~varies
        return Shedding(net, float(price), devices[may], table["id"][may].tolist(), drawn[may])

    @property
    def matrix(self) -> Any:
        """What the buses gain for one more of each. A load keeps its power factor."""
        wiring, count = self.net._wiring, len(self.ids)
        places = wiring.node_places[wiring.nodes[self.devices]], np.arange(count)
        real, reactive = (
            sparse(part, *places, (self.net._grid.buses, count))
            for part in (1.0, self.drawn.imag / self.drawn.real)
        )
        return real + 1j * reactive

    def added_to(self, program: Program) -> Program:
        if not self.ids:
            return program
        variables = program.variables | {"shed": Variables(self.ids, 0.0, 0.0, self.drawn.real)}
        wide, matrix = replace(program, variables=variables), self.matrix
        columns, constraints = wide.columns("shed"), program.widened_constraints(wide.size)
        for name, gain in (("p_balance", matrix.real), ("q_balance", matrix.imag)):
            if block := constraints.get(name):
                constraints[name] = replace(
                    block, rows=block.rows + Rows(-gain).moved(columns, wide.size)
                )
        cost = Rows(sparse(self.price * self.net.base_mva, 0 * columns, columns, (1, wide.size)))
        objective = cost + program.objective.widened(wide.size) if program.objective else cost
        return replace(wide, constraints=constraints, objective=objective)

    def injected(self, program: Program, x: Floats) -> Any:
        return self.matrix @ x[program.columns("shed")] if self.ids else 0.0

    def megawatts(self, program: Program, x: Floats) -> Floats:
        shed = np.nan_to_num(x[program.columns("shed")])
        return np.where(shed > _NOISE * self.net._grid.power_unit, shed * self.net.base_mva, 0.0)

    def written(self, net: Network, shed_mw: Floats) -> Network:
        left = self.drawn * (self.net.base_mva - shed_mw / self.drawn.real)
        values = {
            self.ids[k]: {"p": max(left[k].real, 0.0), "q": left[k].imag}
            for k in np.flatnonzero(shed_mw)
        }
        with unwarned():
            return net.edit(values=values) if values else net
