"""Which taps and shunts move, and within what ranges."""

from collections.abc import Iterable, Mapping

import numpy as np

from .._errors import InputError, expect
from .._network.edits.steps import ratio_steps, switched_shunts
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints
from ._program import Variables

# Which move: None for the problem's default, numbers for default ranges, or number -> (low, high).
Movable = Iterable[int] | Mapping[int, tuple[float, float]] | None
_TAP_RANGE = (0.9, 1.1)


def _chosen(
    what: str,
    given: Movable,
    default: Ints,
    labels: Ints,
    lower: Floats,
    upper: Floats,
    unit: float,
) -> Ints:
    """The places of the devices that move. The user's ranges are written into the bounds."""
    expect(what.split(":")[0], given, Iterable | None, "a list, or a mapping to ranges")
    if given is None:
        return default
    place = {label: k for k, label in enumerate(labels.tolist())}
    chosen = []
    for label in given:
        if label not in place:
            raise InputError(f"{what} {label!r} is not in the case, or not in service")
        chosen.append(place[label])
        if isinstance(given, Mapping):
            if np.shape(given[label]) != (2,):
                raise InputError(f"{what} {label}: a range is a pair (low, high)")
            low, high = given[label]
            if not low <= high:
                raise InputError(f"{what} {label}: the range {low} to {high} is empty")
            lower[place[label]], upper[place[label]] = low / unit, high / unit
    return np.unique(np.array(chosen, int))


def moving_taps(net: Network, given: Movable, by_default: bool) -> tuple[Ints, Variables]:
    grid, labels = net._grid, net._grid.branch_rows + 1
    lower, upper = np.minimum(grid.tap, _TAP_RANGE[0]), np.maximum(grid.tap, _TAP_RANGE[1])
    has_changer = grid.tap != 1
    for row, steps in ratio_steps(net).items():
        if (place := grid.branch_places[row]) >= 0:
            ratios = np.append(steps["ratio"], grid.tap[place])
            lower[place], upper[place], has_changer[place] = ratios.min(), ratios.max(), True
    at = _chosen(
        "taps: branch",
        given,
        np.flatnonzero(has_changer & (lower < upper) & by_default),
        labels,
        lower,
        upper,
        1.0,
    )
    if (lower[at] <= 0).any():
        raise InputError("taps: a ratio must be positive")
    return at, Variables(labels[at], grid.tap[at], lower[at], upper[at])


def moving_shunts(net: Network, given: Movable, by_default: bool) -> tuple[Ints, Variables]:
    grid, present = net._grid, net._grid.shunt.imag
    lower, upper = np.minimum(present, 0.0), np.maximum(present, 0.0)
    if net.equipment and len(banks := switched_shunts(net)):
        places = banks["place"].to_numpy()
        for bound, end in ((lower, min), (upper, max)):
            room = np.array([end(*one.steps, one.b) - one.b for one in banks.itertuples()])
            bound[places] = present[places]
            np.add.at(bound, places, room / net.base_mva)
    at = _chosen(
        "shunts: bus",
        given,
        np.flatnonzero((lower < upper) & by_default),
        grid.numbers,
        lower,
        upper,
        net.base_mva,
    )
    return at, Variables(grid.numbers[at], present[at], lower[at], upper[at])
