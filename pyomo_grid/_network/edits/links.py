"""What the two ends of a DC link draw at another power, or when one of them is cut off."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import unwarned
from ...solvers.arrays import Bools, Ints
from ..tables.case import Network


def received(sent: float, rectifier: float, inverter: float, line: float) -> float:
    """MW. The converters lose shares of what they take, and the line `line` times its square."""
    carried = sent * (1 - rectifier)
    return (carried - line * carried**2) * (1 - inverter)


def drawn_at(link: Any, order: float) -> tuple[float, float]:
    """MW at the from and the to end, when the rectifier takes `order`; the to end, if negative."""
    if order >= 0:
        return order, -received(order, link.from_loss, link.to_loss, link.line_loss)
    return -received(-order, link.to_loss, link.from_loss, link.line_loss), -order


def set_ends(loads: pd.DataFrame, link: Any, drawn: tuple[float, float]) -> None:
    """In place. A converter that draws Mvar keeps its power factor."""
    for row, power in zip((link.from_load, link.to_load), drawn, strict=True):
        if before := loads.at[row, "p"]:
            loads.at[row, "q"] *= abs(power / before)
        loads.at[row, "p"] = power


def set_power(loads: pd.DataFrame, link: Any, power: float) -> None:
    """In place, so that the from end draws `power`."""
    if np.isnan(link.line_loss):
        change = power - loads.at[link.from_load, "p"]
        loads.at[link.from_load, "p"] = power
        loads.at[link.to_load, "p"] -= change * (1 - link.loss)
    elif power >= 0:
        set_ends(loads, link, drawn_at(link, power))
    else:
        left = -power / (1 - link.from_loss)
        carried = 2 * left / (1 + np.sqrt(max(1 - 4 * link.line_loss * left, 0.0)))
        set_ends(loads, link, (power, carried / (1 - link.to_loss)))


def with_links_following(net: Network, before: Network) -> Network:
    """A link stops when one end loses its voltage, and runs again when that is back.

    Only the other end goes out of service, which tells such a link from one that was opened.
    """
    equipment = net._equipment
    ends = equipment.dc_links[["from_load", "to_load"]].to_numpy(int)
    if not len(ends):
        return net
    is_live, on = _are_live(net, ends), equipment.loads["in_service"].to_numpy(bool, copy=True)
    follows = on[ends].any(axis=1) & (is_live != _are_live(before, ends)).any(axis=1)
    if not follows.any():
        return net
    on[ends[follows]] = (is_live[:, ::-1] | ~is_live)[follows]
    return net.replace(equipment=replace(equipment, loads=equipment.loads.assign(in_service=on)))


def _are_live(net: Network, loads: Ints) -> Bools:
    with unwarned():  # a copy, so that the network itself still warns of its dead buses
        places = net.replace()._wiring.node_places
    return places[net._equipment.loads["node"].to_numpy()[loads]] >= 0
