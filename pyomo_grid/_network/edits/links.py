"""What the two ends of a DC link draw at another power."""

from typing import Any

import numpy as np
import pandas as pd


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
