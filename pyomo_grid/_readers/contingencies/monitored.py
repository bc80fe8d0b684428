"""What is watched after an outage: from PSS/E's .mon files, and from arguments."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._errors import InputError, expect, listed, warn
from ..._network.tables import columns as c
from ..._outages.monitor import Monitor, unlimited
from ...solvers.arrays import Ints, sparse
from .elements import Finder, NotHonoured
from .statements import Statement, Subsystems, block, statements


def with_file(monitor: Monitor, path: Path, find: Finder, subsystems: Subsystems) -> Monitor:
    """Only what the file names is watched."""
    net, lines, ignored = monitor.net, statements(path), []
    out = replace(
        monitor, is_watched=~monitor.is_watched, band=unlimited(net), swing=unlimited(net)
    )
    for statement in lines:
        where = [statement]
        try:
            out = _Reader(find, subsystems, lines, where).read(statement, out)
        except NotHonoured as error:
            ignored.append(f"{statement.where}: {error}")
        except InputError as error:
            cause = str(error)
            raise InputError(
                cause if cause.startswith(str(path)) else f"{where[-1].where}: {cause}"
            ) from None
    if ignored:
        warn("\n".join(ignored[:20]))
    return out


class _Reader:
    """`seen` gains each line of a block, so that a fault can name its own."""

    def __init__(
        self,
        find: Finder,
        subsystems: Subsystems,
        lines: Iterator[Statement],
        seen: list[Statement],
    ) -> None:
        self._find, self._subsystems, self._lines, self._seen = find, subsystems, lines, seen

    def read(self, statement: Statement, monitor: Monitor) -> Monitor:
        if statement.takes("END", "BUSNUMBERS", "BUSNAMES"):
            return monitor
        statement.takes("MONITOR")
        if statement.takes("VOLTAGE"):
            self._voltages(statement, monitor)
        elif statement.takes("INTERFACE"):
            name, has_rating = statement.word(), statement.takes("RATING", "RATINGS")
            ratings = statement.numbers() if has_rating else []
            statement.takes("MW")
            ends = self._block(statement)
            statement.end()
            chosen = [*ratings, 0, 0, 0][monitor.column - c.RATE_A] or [*ratings, 0][0] or np.inf
            return with_interface(monitor, name, ends, (-abs(chosen), abs(chosen)))
        elif statement.text.upper().removeprefix("MONITOR ") in ("BRANCHES", "LINES"):
            monitor.is_watched[self._block(statement) % len(monitor.is_watched)] = True
        elif statement.peek() in ("ALL", "BRANCH", "BRANCHES", "LINE", "LINES", "TIES"):
            monitor.is_watched[self._ends(statement) % len(monitor.is_watched)] = True
        else:
            raise statement.refusal()
        return monitor

    def _voltages(self, statement: Statement, monitor: Monitor) -> None:
        word = statement.takes("RANGE", "DEVIATION", "LIMIT")
        rows, values = self._subsystems.scope(statement), statement.numbers()
        statement.end()
        rows = rows & ~self._find.equipment.buses["internal"].to_numpy()
        if word == "LIMIT" and not values:
            monitor.band[:, rows] = monitor.net.bus[rows][:, [c.VMIN, c.VMAX]].T
        elif word in ("RANGE", "DEVIATION") and len(values) in (1, 2):
            low, high = [*values, np.inf][:2]
            if word == "RANGE" and not low < high:
                raise InputError(f"the range {low:g} to {high:g} is empty")
            limits = monitor.band if word == "RANGE" else monitor.swing
            limits[:, rows] = [[low if word == "RANGE" else -abs(low)], [high]]
        else:
            raise statement.refusal()

    def _block(self, opening: Statement) -> Ints:
        found = [np.zeros(0, int)]
        for statement in block(opening, self._lines):
            self._seen.append(statement)
            statement.takes("MONITOR")
            try:
                found.append(self._ends(statement))
            except NotHonoured as error:  # a sum without one of its terms would be wrong
                raise InputError(str(error)) from None
        return np.concatenate(found)

    def _ends(self, statement: Statement) -> Ints:
        """The branch ends at the side that is named first. To ends follow all from ends."""
        find, count = self._find, len(self._find.net.branch)
        if statement.takes("ALL") and statement.takes("BRANCHES", "LINES"):
            statement.end()
            return np.arange(count)
        if word := statement.takes("BRANCHES", "LINES", "TIES"):
            chosen, is_forward = self._subsystems.sides(statement, word == "TIES")
            return np.flatnonzero(chosen) + count * ~is_forward[chosen]
        statement.takes("BRANCH", "LINE")
        first, found = statement.branch(find)
        rows = np.array([one.row for one in found])
        rows = rows[(find.ends[:, rows] == first).any(axis=0)]
        return rows + count * (find.ends[0, rows] != first)


def with_interface(monitor: Monitor, name: str, ends: Ints, limits: tuple[float, float]) -> Monitor:
    if name in monitor.interface_names:
        raise InputError(f"there are two interfaces {name!r}")
    if len(links := np.intersect1d(ends % len(monitor.is_watched), monitor.net._grid.link_rows)):
        raise InputError(f"interface {name!r}: branch {listed(links + 1)} has no impedance")
    row = sparse(1.0, 0 * ends, ends, (1, monitor.interfaces.shape[1]))
    return replace(
        monitor,
        interfaces=sp.vstack([monitor.interfaces, row], "csr"),
        interface_names=[*monitor.interface_names, name],
        interface_limits=np.column_stack([monitor.interface_limits, limits]),
    )


def with_interfaces(monitor: Monitor, given: Any, find: Finder) -> Monitor:
    example = "a mapping such as {'north': {'branches': [3, 7], 'limit': 400}}"
    expect("interfaces", given, Mapping | None, example)
    for name, parts in (given or {}).items():
        if not isinstance(parts, Mapping) or set(parts) - {"branches", "reversed", "limit"}:
            raise InputError(
                f"interface {name!r} takes 'branches', 'reversed' and 'limit': {example}"
            )
        ends = [
            one.row + side * len(monitor.is_watched)
            for side, key in enumerate(("branches", "reversed"))
            for spec in parts.get(key, ())
            for one in find.of_kind("branch", spec)
        ]
        limit = parts.get("limit", np.inf)
        limits = pair(
            f"the limit of interface {name!r}",
            (-limit, limit) if isinstance(limit, Real) else limit,
        )
        monitor = with_interface(monitor, str(name), np.array(ends, int), limits)
    return monitor


def with_voltages(monitor: Monitor, vm_limits: Any, max_drop: Any) -> Monitor:
    """`vm_limits` is the least and the most, or True for the case's own."""
    net = monitor.net
    is_real = ~net._equipment.buses["internal"].to_numpy()
    if vm_limits is True:
        monitor = replace(monitor, band=net.bus[:, [c.VMIN, c.VMAX]].T)
    elif vm_limits not in (None, False):
        band = np.array(pair("vm_limits", vm_limits))[:, None]
        if not band[0] < 2:
            raise InputError(f"vm_limits are in per unit, such as (0.9, 1.1), not {vm_limits!r}")
        monitor = replace(monitor, band=np.where(is_real, band, unlimited(net)))
    if max_drop is not None:
        if not (isinstance(max_drop, Real) and 0 < float(max_drop) < 1):
            raise InputError(f"max_drop is in per unit, such as 0.05, not {max_drop!r}")
        swing = np.array([np.where(is_real, -float(max_drop), -np.inf), monitor.swing[1]])
        monitor = replace(monitor, swing=swing)
    return monitor


def pair(name: str, given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"{name} must be a least and a greater most, not {given!r}")
    return low, high
