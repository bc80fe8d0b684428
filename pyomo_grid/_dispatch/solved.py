"""An answer, written into its network."""

import numpy as np

from .._network.tables import columns as c
from .._network.tables.case import Network
from ..models._ac_problem import AcProblem
from ..models._dc import DcProblem
from ..models._program import Program
from ..solvers.arrays import Floats


def with_devices(
    net: Network, problem: AcProblem | DcProblem, program: Program, x: Floats
) -> Network:
    """The problem's network on any base, with the DC links and the loads as x has them."""
    links, shedding = problem.links, problem.shedding
    change = np.nan_to_num(x[program.columns("dc")] - links.scheduled) * problem.net.base_mva
    return shedding.written(links.written(net, change), shedding.megawatts(program, x))


def bus_shunts(problem: AcProblem, x: Floats) -> Floats:
    """In Mvar by bus row. Where links join rows, the first takes the change."""
    net, places = problem.net, problem.physics.shunts
    shunts, change = net.bus[:, c.BS].copy(), x[problem.program.columns("shunt")]
    shunts[net._grid.bus_rows[places]] += (change - net._grid.shunt.imag[places]) * net.base_mva
    return shunts


def solved_network(problem: AcProblem, x: Floats) -> Network:
    """The problem's network as the solved case that x is."""
    program, net = problem.program, with_devices(problem.net, problem, problem.program, x)
    grid, bus, gen, branch = net._grid, net.bus.copy(), net.gen.copy(), net.branch.copy()
    vm, va, pg, qg = (x[program.columns(name)] for name in ("vm", "va", "pg", "qg"))
    bus[grid.bus_rows, c.VM], bus[grid.bus_rows, c.VA], bus[:, c.BS] = (
        vm,
        np.degrees(va),
        bus_shunts(problem, x),
    )
    gen[grid.gen_rows[:, None], [c.PG, c.QG, c.VG]] = np.c_[
        pg * net.base_mva, qg * net.base_mva, vm[grid.gen_bus]
    ]
    branch[grid.branch_rows[problem.physics.taps], c.TAP] = x[program.columns("tap")]
    return net.replace(bus=bus, gen=gen, branch=branch)
