"""A state, written into its case."""

from dataclasses import replace

import numpy as np

from ...solvers.arrays import Floats
from ..tables import columns as c
from ..tables.case import Network
from ..tables.equipment import Equipment
from ..tables.grid import OWN_FIELDS, SOURCES, ZIP
from ..tables.totals import own_fields
from .result import State, at_every_bus


def solved_case(state: State) -> Network:
    """With the voltages, outputs and loads that make the state its power flow."""
    net, grid, wiring = state.net, state.net._grid, state.net._wiring
    bus, gen, extras = net._without_results("bus"), net._without_results("gen"), dict(net.extras)
    given, live, running = state.shares.devices, grid.bus_places >= 0, grid.gen_rows
    vm = np.where(live, at_every_bus(grid, state.vm), bus[:, c.VM])
    bus[:, c.VM], bus[live, c.VA] = vm, np.degrees(at_every_bus(grid, state.va))[live]
    gen[running, c.PG], gen[running, c.QG] = given[running].real, given[running].imag
    gen[running, c.VG] = state.vm[grid.gen_bus]

    equipment, span = net.equipment, wiring.device_of_load(np.arange(len(net._equipment.loads)))
    if equipment:
        change = wiring.schedule - wiring.at(state.vm)
        loads = net._equipment.loads.copy()
        at = wiring.is_live[span]
        nominal = -(given + change)[span][at]
        loads.loc[at, "p"], loads.loc[at, "q"] = nominal.real, nominal.imag
        equipment = replace(with_setpoints(net, vm), loads=loads)
        extras = own_fields(bus, equipment, extras)

    drawn = np.zeros(len(bus), complex)
    np.subtract.at(drawn, wiring.rows[len(gen) :], given[len(gen) :])
    sources = np.reshape(extras.get(SOURCES, ()), (-1, OWN_FIELDS[SOURCES]))
    np.add.at(drawn, net._rows_of(sources[:, 0]), sources[:, 1] + 1j * sources[:, 2])
    factors = np.ones((len(bus), 2))
    shares = np.reshape(extras.get(ZIP, ()), (-1, OWN_FIELDS[ZIP]))
    rows = net._rows_of(shares[:, 0])
    factors[rows] += shares[:, 1:3] * (vm[rows, None] - 1) + shares[:, 3:] * (
        vm[rows, None] ** 2 - 1
    )
    own = net._is_live_bus
    bus[own, c.PD : c.QD + 1] = (np.column_stack([drawn.real, drawn.imag]) / factors)[own].round(9)
    branch = net._without_results("branch")
    return net.replace(bus=bus, gen=gen, branch=branch, extras=extras, equipment=equipment)


def with_setpoints(net: Network, vm: Floats) -> Equipment:
    """The equipment, with each regulating generator set to these voltages, given by bus row."""
    table = net._equipment.generators
    watched = np.where(table["regulated_bus"] < 0, net.gen[:, c.GEN_BUS], table["regulated_bus"])
    setpoint = table["setpoint"].where(table["setpoint"].isna(), vm[net._rows_of(watched)])
    return replace(net._equipment, generators=table.assign(setpoint=setpoint))
