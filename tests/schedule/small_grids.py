"""Grids small enough to schedule by hand."""

import numpy as np

from helpers import bus, case, gen, line


def linear(*prices):
    return np.array([[2, 0, 0, 2, price, 0] for price in prices], float)


def pair(rate=0.0, load=100.0, p_min=0.0):
    """A cheap unit at bus 1, and a dear one beside the load at bus 2."""
    units = [gen(1, p_max=100), gen(2, p_min=p_min, p_max=100)]
    net = case([bus(1, 3), bus(2, 2, load, 20)], units, [line(1, 2, rate=rate)])
    return net.replace(gencost=linear(10, 50))
