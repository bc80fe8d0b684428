"""Taps and impedances that an estimate is to find."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, choose, expect
from ...solvers.arrays import Bools, Floats, Ints
from ..tables import columns as c
from ..tables.case import Network

PARAMETERS = ("tap", "r", "x")
_KINDS = {"tap": [0], "r": [1], "x": [2], "impedance": [1, 2]}
_COLUMNS = [c.TAP, c.BR_R, c.BR_X]


@dataclass(frozen=True, eq=False)
class Unknowns:
    """`rows` of the case, in order. `moves` says for each of `PARAMETERS` whether it is unknown."""

    rows: Ints
    moves: Bools

    @staticmethod
    def of(net: Network, named: Any) -> Unknowns:
        """From a mapping such as {"tap": [8, "T1"]}, with 1-based rows, ids or names."""
        expect("unknowns", named, Mapping | None, "a mapping such as {'tap': [8]}")
        found = []
        for kind, branches in (named or {}).items():
            choose("a key of unknowns", kind, _KINDS)
            many = isinstance(branches, Iterable) and not isinstance(branches, str)
            mine = [element_row(net, "branches", one) for one in (branches if many else [branches])]
            found += [(k, row) for k in _KINDS[kind] for row in mine]
        parameters, rows = np.array(found, int).reshape(-1, 2).T
        if len(dead := rows[net._grid.branch_places[rows] < 0]):
            raise InputError(
                f"{net.origin.at('branch', dead[0])} is open or has no impedance, "
                "so its parameters cannot be estimated"
            )
        rows, places = np.unique(rows, return_inverse=True)
        moves = np.zeros((len(PARAMETERS), len(rows)), bool)
        moves[parameters, places] = True
        return Unknowns(rows, moves)

    def given(self, net: Network) -> Floats:
        return np.array([net._ratios[self.rows], *net.branch[self.rows][:, _COLUMNS[1:]].T])

    def written(self, net: Network, values: Floats) -> Network:
        """`values` are laid out like `moves`."""
        branch, (parameters, places) = net.branch.copy(), np.nonzero(self.moves)
        branch[self.rows[places], np.take(_COLUMNS, parameters)] = values[self.moves]
        return net.replace(branch=branch, origin=net.origin)

    def table(self, net: Network, values: Floats, deviations: Floats) -> pd.DataFrame:
        places, parameters = np.nonzero(self.moves.T)
        columns = {"given": self.given(net), "estimated": values, "std": deviations}
        return pd.DataFrame(
            {"branch": self.rows[places] + 1, "kind": np.take(PARAMETERS, parameters)}
            | {name: column[parameters, places] for name, column in columns.items()}
        )


NO_UNKNOWNS = Unknowns(np.zeros(0, int), np.zeros((len(PARAMETERS), 0), bool))


def element_row(net: Network, table: str, element: Any) -> int:
    """The 0-based row of a branch or generator, from its 1-based row, its id or its name."""
    count, word = (
        (len(net.branch), "branch") if table == "branches" else (len(net.gen), "generator")
    )
    if isinstance(element, str) and not element.isdecimal():
        frame = getattr(net._equipment, table)
        for names in (frame["id"], net._equipment._labels(table)):
            if len(rows := np.flatnonzero(names == element)):
                return int(rows[0])
    elif isinstance(element, str | Real) and not isinstance(element, bool):
        number = float(element)
        if number.is_integer() and 1 <= number <= count:
            return int(number) - 1
    raise InputError(f"{net.name} has no {word} {element!r}; its rows count from 1 to {count}")
