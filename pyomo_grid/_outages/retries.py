"""An outage's own power flow by Newton's method, and what is tried before it has no solution."""

from typing import NamedTuple

import numpy as np

from .._errors import InputError, unwarned
from .._flow.api import PowerFlow, Rules
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._network.tables.fields import SOURCES, own_table

_FIRST_SHARES = (0.7, 0.3, 0.05)  # of the load, until one has a solution to go on from
_FINEST = 5e-3  # of the load
_STEPS = 8  # of Newton's method, which from a solution nearby needs far fewer


class Attempt(NamedTuple):
    """Without a flow: the share of the load that has one, and the bus row that gives way first."""

    flow: PowerFlow | None
    note: str = ""
    loadability: float = np.nan
    weakest: int = -1


def newton(
    net: Network, rules: Rules, near: PowerFlow | None = None, most: int = 30
) -> PowerFlow | None:
    try:
        with unwarned():
            flow = rules.flow(net, most=most, near=near)
    except InputError:  # no generator is left
        return None
    return flow if flow.status == "converged" else None


def persisting(net: Network, rules: Rules, loses_power: bool) -> Attempt:
    """Newton's method; then the load raised in steps; then both with a distributed slack."""
    if flow := newton(net, rules):
        return Attempt(flow)
    first = _in_steps(net, rules)
    if first.flow or rules.slack == "distributed" or not loses_power:
        return first
    # A slack that must make up a large loss through its own transformer is no collapse of the grid.
    shared = rules._replace(slack="distributed")
    second = Attempt(flow) if (flow := newton(net, shared)) else _in_steps(net, shared)
    if second.flow:
        return second._replace(note="the slack alone could not carry it, so all units share")
    return second if second.loadability > np.nan_to_num(first.loadability) else first


def _in_steps(net: Network, rules: Rules) -> Attempt:
    """Continuation in all loads and real outputs, along the upper half of the nose curve."""
    for share in _FIRST_SHARES:
        if flow := newton(_scaled(net, share), rules):
            break
    else:
        return Attempt(None, "no share of the load has a solution")
    failed, before = 1.0, None
    while share < 1:
        # A share that failed from afar is tried once more from nearby.
        trial = failed if failed - share < _FINEST else (share + failed) / 2
        if found := newton(_scaled(net, trial), rules, flow, _STEPS):
            before, flow, share = flow, found, trial
            failed = 1.0 if trial == failed else failed
        elif trial == failed:
            break
        else:
            failed = trial
    if share == 1:
        return Attempt(flow)
    fall = -flow._state.vm + (before._state.vm if before else 1.0)
    weakest = int(flow.network._grid.bus_rows[np.argmax(fall)])
    return Attempt(None, "", share, weakest)


def _scaled(net: Network, share: float) -> Network:
    if share == 1:
        return net
    bus, gen, extras = net.bus.copy(), net.gen.copy(), dict(net.extras)
    bus[:, [c.PD, c.QD]] *= share
    gen[:, [c.PG, c.QG, c.PMIN]] *= share
    if SOURCES in extras:
        extras[SOURCES] = own_table(net, SOURCES) * [1, share, share, share]
    with unwarned():
        return net.replace(bus=bus, gen=gen, extras=extras, origin=net.origin)
