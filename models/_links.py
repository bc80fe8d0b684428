"""DC links as controls."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError
from .._network.tables.case import Network
from .._network.tables.totals import own_fields
from ..solvers.arrays import Floats, Ints, Sparse, sparse
from ..solvers.calculus import Rows
from ._program import Program, Variables


@dataclass(frozen=True)
class DcLinks:
    """The `rows` of the links that move. `dc` is what each draws at its from end, in per unit."""

    rows: Ints
    variables: dict[str, Variables]
    scheduled: Floats
    matrix: Sparse  # what the buses get for one more of each

    @staticmethod
    def of(net: Network, moves: bool) -> "DcLinks":
        """Those that have a range, and both ends live."""
        grid, none = net._grid, np.zeros(0, int)
        if not (moves and net.equipment and len(net.equipment.dc_links)):
            return DcLinks(none, {}, np.zeros(0), sparse(1.0, none, none, (grid.buses, 0)))
        table, wiring = net.equipment.dc_links, net._wiring
        ends = wiring.device_of_load(table[["from_load", "to_load"]].to_numpy().T)
        lower, upper = table[["min_mw", "max_mw"]].to_numpy().T / net.base_mva
        if (lower > upper).any():
            raise InputError(
                f"{table['id'][lower > upper].iloc[0]}: its minimum is above its maximum"
            )
        rows = np.flatnonzero((lower < upper) & wiring.is_live[ends].all(axis=0))
        ends, count = ends[:, rows], len(rows)
        given = np.append(np.full(count, -1.0), 1 - table["loss"].to_numpy()[rows])
        places = wiring.node_places[wiring.nodes[ends]].ravel(), np.tile(np.arange(count), 2)
        now = -wiring.schedule[ends[0]].real / net.base_mva
        variables = {"dc": Variables(table["id"][rows].tolist(), now, lower[rows], upper[rows])}
        return DcLinks(rows, variables, now, sparse(given, *places, (grid.buses, count)))

    def injected(self, program: Program, x: Floats) -> Floats:
        """By bus, beyond the schedule."""
        return self.matrix @ (x[program.columns("dc")] - self.scheduled)

    def supply(self, program: Program) -> tuple[Rows, Floats]:
        """The same as rows, and the constant to take from those."""
        rows = Rows(self.matrix).moved(program.columns("dc"), program.size)
        return rows, self.matrix @ self.scheduled

    def written(self, net: Network, change_mw: Floats) -> Network:
        if not len(self.rows):
            return net
        links, loads = net._equipment.dc_links.iloc[self.rows], net._equipment.loads.copy()
        loads.loc[links["from_load"], "p"] += change_mw
        loads.loc[links["to_load"], "p"] -= change_mw * (1 - links["loss"].to_numpy())
        equipment = replace(net._equipment, loads=loads)
        return net.replace(equipment=equipment, extras=own_fields(net.bus, equipment, net.extras))
