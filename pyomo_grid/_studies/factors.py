"""`ptdf` and `lodf`: the DC model's distribution factors as tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, expect
from .._flow.sharing import Sharing
from .._outages.factors import Factors
from .._outages.islanding import Splits
from .._readers.cases import CaseLike, read_balanced
from .._readers.contingencies.elements import Finder
from ..solvers.arrays import Ints


def ptdf(
    net: CaseLike, branches: Any = "all", buses: Any = "all", *, slack: str | int = "single"
) -> pd.DataFrame:
    """The MW that each branch gains, from its from end, for one more MW given at each bus.

    The slack takes that MW: the case's own, the bus that `slack` names, or with "distributed" the
    running generators by their Pmax. A bus in another island than a named slack has NaN.
    """
    net = read_balanced(net)
    grid, find = net._grid, Finder(net)
    (rows, index), (columns, headings) = _branches(find, branches, "branches"), _buses(find, buses)
    table = Factors(net).ptdf(rows)
    if slack == "distributed":
        weights = grid.at_buses(Sharing(net).weights[:, 0])
        weights[grid.reference] += np.bincount(grid.island, weights) == 0
        shares = np.zeros((grid.buses, len(grid.reference)))
        shares[np.arange(grid.buses), grid.island] = weights
        table = table - (table @ (shares / shares.sum(axis=0)))[:, grid.island]
    elif slack != "single":
        ((bus,), _) = _buses(find, [slack])
        table = np.where(grid.island == grid.island[bus], table - table[:, [bus]], np.nan)
    return pd.DataFrame(table[:, columns] + 0.0, index, headings)


def lodf(net: CaseLike, branches: Any = "all", outages: Any = "all") -> pd.DataFrame:
    """The share of a lost branch's MW that each branch gains. An outage that splits has NaN."""
    net = read_balanced(net)
    find = Finder(net)
    rows, index = _branches(find, branches, "branches")
    lost, headings = _branches(find, outages, "outages")
    table, kept = np.full((len(rows), len(lost)), np.nan), ~Splits(net._grid).splits[lost]
    factors, at = Factors(net, count=len(lost)), np.flatnonzero(kept)
    for block in np.array_split(at, 1 + len(at) // 256):
        table[:, block] = factors.lodf(lost[block])[rows]
    return pd.DataFrame(table, index, headings.rename("outage"))


def _branches(find: Finder, chosen: Any, argument: str) -> tuple[Ints, pd.Index]:
    """Places in the grid, and labels: those that were given, or else the rows."""
    grid = find.net._grid
    if _is_all(chosen, argument):
        return np.arange(grid.branches), pd.Index(grid.branch_rows + 1, name="branch")
    chosen = list(chosen)
    return _places(find, "branch", chosen, grid.branch_places), pd.Index(chosen, name="branch")


def _buses(find: Finder, chosen: Any) -> tuple[Ints, pd.Index]:
    net = find.net
    if _is_all(chosen, "buses"):
        rows = np.flatnonzero(net._is_live_bus)
        return net._grid.bus_places[rows], pd.Index(net.bus_numbers[rows], name="bus")
    chosen = list(chosen)
    return _places(find, "bus", chosen, net._grid.bus_places), pd.Index(chosen, name="bus")


def _is_all(chosen: Any, argument: str) -> bool:
    expect(argument, chosen, Iterable, "'all' or a list")
    if isinstance(chosen, str) and chosen != "all":
        raise InputError(f"{argument} must be 'all' or a list, not {chosen!r}")
    return isinstance(chosen, str)


def _places(find: Finder, kind: str, chosen: list[Any], places: Ints) -> Ints:
    found = []
    for key in chosen:
        first, *others = find.of_kind(kind, key)
        if others or first.table not in ("branches", "buses"):
            raise InputError(f"{key!r} has several parts; name one, such as {find.id_of(first)!r}")
        if places[first.row] < 0:
            raise InputError(
                f"{kind} {key!r} of {find.net.name} is out of service or has no impedance"
            )
        found.append(places[first.row])
    return np.array(found, int)
