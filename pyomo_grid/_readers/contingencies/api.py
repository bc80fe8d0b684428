"""`read_contingencies`, and the other ways to say which outages are meant."""

import os
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, expect
from ..._network.tables.case import Network, expect_network
from ..._outages.contingency import Contingencies, Element
from ..io.files import PathLike, first_bytes
from .con import read_con
from .elements import Collector, Finder, is_pair
from .powsybl import read_json
from .statements import Subsystems
from .tables import read_table

_WANTED = "'all', a list of branch rows or other elements, a mapping of names to those, or a file"
_CON = re.compile(rb"(?ims)^\s*CONTINGENCY[ \t]+\S.*^\s*END\s*$")


def read_contingencies(
    source: Any,
    net: Network,
    *,
    subsystems: PathLike | None = None,
    sheet: str | None = None,
    skip_unknown: bool = False,
) -> Contingencies:
    """A list of contingencies from a mapping, a table, PSS/E's .con file or PowSyBl's JSON.

    `subsystems` is the .sub file that a .con file refers to, by default the one beside it. With
    `skip_unknown`, a contingency that names what the case lacks is left out, with a warning.
    """
    expect_network(net)
    into = Collector(net, skip_unknown)
    if isinstance(source, Contingencies):
        return _checked(source, into.find)
    if isinstance(source, pd.DataFrame):
        read_table(source, into, None)
    elif isinstance(source, str) and source == "all":
        add_every(into, "branches")
    elif isinstance(source, str | os.PathLike):
        _read_file(Path(source), into, subsystems, sheet)
        if not into:
            raise InputError(f"{source}: it lists no contingency")
    elif isinstance(source, Mapping):
        for name, specs in source.items():
            own = into.begin(str(name), where := f"contingency {name!r}")
            for spec in _several(specs):
                into.add(own, where, partial(into.find, spec))
    else:
        expect("contingencies", source, Iterable | None, _WANTED)
        for specs in () if source is None else [source] if is_pair(source) else source:
            elements = _live(into.find, "contingencies", _several(specs))
            into.add_own(
                elements,
                "contingencies",
                specs if isinstance(specs, str) and len(elements) > 1 else "",
            )
    return into.done()


def by_kind(net: Network, branches: Any, generators: Any) -> Contingencies:
    """One contingency for each element. The arguments are "all", or lists of rows, ids or names."""
    into = Collector(net)
    for table, kind, chosen in (
        ("branches", "branch", branches),
        ("generators", "generator", generators),
    ):
        expect(table, chosen, Iterable | None, "'all' or a list of rows")
        if isinstance(chosen, str) and chosen != "all":
            raise InputError(f"{table} must be 'all' or a list of rows, not {chosen!r}")
        if isinstance(chosen, str):
            add_every(into, table)
            continue
        found = [
            _live(into.find, table, [(kind, one)]) for one in (() if chosen is None else chosen)
        ]
        for elements in sorted(found):
            into.add_own(elements, table)
    return into.done()


def add_every(into: Collector, table: str) -> None:
    """Each live branch or generator. A three-winding transformer also trips as a whole."""
    grid, branches = into.find.net._grid, into.find.equipment.branches
    rows = grid.gen_rows if table == "generators" else np.union1d(grid.branch_rows, grid.link_rows)
    if table == "branches":
        rows = rows[~branches["tie"].to_numpy()[rows]]
    for row in rows.tolist():
        into.add_own([Element(table, row)], table)
    if table == "branches":
        legs = branches.iloc[rows]
        for windings in legs[legs["whole"] != ""].groupby("whole", sort=False).groups.values():
            into.add_own([Element(table, int(row)) for row in windings], table)


def _several(specs: Any) -> list[Any]:
    is_one = isinstance(specs, str) or is_pair(specs) or not isinstance(specs, Iterable)
    return [specs] if is_one else list(specs)


def _live(find: Finder, argument: str, specs: list[Any]) -> list[Element]:
    found = []
    for spec in specs:
        try:
            found += (live := list(filter(find.is_live, find(spec))))
        except InputError as error:
            raise InputError(f"{argument}: one is not in the case: {error}") from None
        if not live:
            what = " ".join(map(str, spec)) if is_pair(spec) else repr(spec)
            raise InputError(f"{argument}: {what} is not in service")
    if not found:
        raise InputError(f"{argument}: one has no elements")
    return found


def _read_file(path: Path, into: Collector, subsystems: PathLike | None, sheet: str | None) -> None:
    if not path.suffix and not path.exists():
        raise InputError(f"contingencies must be {_WANTED}, not {str(path)!r}")
    head = first_bytes(path).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if head[:1] in (b"{", b"["):
        read_json(path, into)
    elif ".con" in map(str.lower, path.suffixes) or _CON.search(head):
        read_con(path, into, subsystems_for(path, into.find, subsystems))
    else:
        read_table(path, into, sheet)


def subsystems_for(path: Path, find: Finder, given: PathLike | None) -> Subsystems:
    beside = (other for suffix in (".sub", ".SUB") if (other := path.with_suffix(suffix)).is_file())
    return Subsystems(find, Path(given) if given else next(beside, None))


def _checked(listed: Contingencies, find: Finder) -> Contingencies:
    """A list holds rows, so it serves only for networks that have the same equipment in them."""
    for element, own in listed._ids.items():
        try:
            fits = find.id_of(element) == own
        except IndexError:
            fits = False
        if not fits:
            raise InputError(
                f"the contingencies are of another network: {find.net.name} lacks {own!r}"
            )
    live = (
        one._replace(elements=tuple(filter(find.is_live, one.elements))) for one in listed._items
    )
    return Contingencies(tuple(live), listed.skipped, listed._ids)
