"""PSS/E's contingency description files."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._network.tables import columns as c
from ..._outages.contingency import Element
from .elements import Collector, Finder, NotHonoured
from .statements import Statement, Subsystems, block, statements

_OPENS = ("OPEN", "TRIP", "DISCONNECT", "REMOVE", "BLOCK")
_DEVICES = {
    "MACHINE": ("generators", ""),
    "UNIT": ("generators", ""),
    "LOAD": ("loads", ""),
    "SHUNT": ("shunts", "shunt"),
    "SWSHUNT": ("shunts", "switched"),
}
_MOST_PAIRS = 1_000_000


def read_con(path: Path, into: Collector, subsystems: Subsystems) -> None:
    lines, automatic, skipped = statements(path), [], set[Element]()
    for statement in lines:
        if statement.takes("CONTINGENCY"):
            _contingency(statement, lines, into)
        elif statement.peek() in ("SINGLE", "DOUBLE"):
            automatic.append(statement)
        elif statement.takes("SKIP"):
            for line in block(statement, lines):
                try:
                    line.takes("BRANCH", "LINE")
                    skipped.update(line.branch(into.find)[1])
                except InputError as error:
                    into.note(line.where, f"{error}, so nothing is skipped for it")
        elif not statement.takes("END", "BUSNUMBERS", "BUSNAMES"):
            into.ignore(statement.where, str(statement.refusal()))
            _pass_dispatch(statement, lines)
    for statement in automatic:
        try:
            for elements in _automatic(statement, into.find, subsystems, skipped):
                into.add_own(elements, statement.where)
        except NotHonoured as error:
            into.ignore(statement.where, str(error))
        except InputError as error:
            raise InputError(f"{statement.where}: {error}") from None


def _contingency(opening: Statement, lines: Iterator[Statement], into: Collector) -> None:
    words = []
    while opening:
        words.append(opening.word())
    name = into.begin(" ".join(words) or opening.where, opening.where)
    for statement in block(opening, lines):
        try:
            into.add(name, statement.where, partial(_lost, statement, into.find))
        except NotHonoured as error:
            into.skip(name, statement.where, str(error))
            _pass_dispatch(statement, lines)


def _pass_dispatch(statement: Statement, lines: Iterator[Statement]) -> None:
    """Such a statement opens a block of its own."""
    words = statement.text.upper().split()
    if words[-1:] == ["DISPATCH"] or words[:2] == ["DEFAULT", "DISPATCH"]:
        for _ in block(statement, lines):
            pass


def _lost(statement: Statement, find: Finder) -> list[Element]:
    if not statement.takes(*_OPENS) or statement.text.upper().endswith(" DISPATCH"):
        raise statement.refusal()
    if word := statement.takes("LINE", "BRANCH", "THREEWINDING"):
        first, found = statement.branch(find)
        # THREEWINDING opens only the winding at the first bus.
        return [one for one in found if word != "THREEWINDING" or find.ends[0, one.row] == first]
    if statement.takes("BUS"):
        number = statement.bus(find)
        statement.end()
        return find.of_kind("bus", number)
    if word := statement.takes(*_DEVICES):
        own = "" if statement.peek() in ("FROM", "AT") else statement.word()
        if not statement.takes("FROM", "AT"):
            raise statement.refusal()
        number, (table, prefix) = statement.bus(find), _DEVICES[word]
        statement.end()
        return find.at_bus(table, number, own, prefix)
    if word := statement.takes("TWOTERMDC", "DCLINE", "VSCDC", "FACTS"):
        name = statement.word()
        statement.end()
        return (
            find.named(f"FACTS {name}", ["generators"])
            if word == "FACTS"
            else find.named(name, ["dc_links"])
        )
    raise statement.refusal()


def _automatic(
    statement: Statement, find: Finder, subsystems: Subsystems, skipped: set[Element]
) -> list[list[Element]]:
    is_double, net = statement.word().upper() == "DOUBLE", find.net
    if word := statement.takes("BRANCH", "LINE", "TIE"):
        rows = np.flatnonzero(subsystems.sides(statement, word == "TIE")[0])
        singles = with_whole_transformers(find, rows)
    elif word := statement.takes("UNIT", "MACHINE", "BUS"):
        chosen = subsystems.scope(statement)
        statement.end()
        table = "buses" if word == "BUS" else "generators"
        if word == "BUS":
            chosen = chosen & ~find.equipment.buses["internal"].to_numpy()
        else:
            chosen = chosen[net._rows_of(net.gen[:, c.GEN_BUS])]
        singles = [[Element(table, row)] for row in np.flatnonzero(chosen).tolist()]
    else:
        raise statement.refusal()
    singles = [
        own
        for one in singles
        if not skipped.intersection(one) and (own := list(filter(find.is_live, one)))
    ]
    if is_double and len(singles) ** 2 > 2 * _MOST_PAIRS:
        raise InputError(f"{len(singles):,} elements make over {_MOST_PAIRS:,} pairs")
    return [a + b for a, b in combinations(singles, 2)] if is_double else singles


def with_whole_transformers(find: Finder, rows: np.ndarray) -> list[list[Element]]:
    """Each of these branches, where a winding stands for its transformer."""
    table, found = find.equipment.branches, {}
    wholes, is_tie = table["whole"].to_numpy(), table["tie"].to_numpy()
    for row in rows[~is_tie[rows]].tolist():
        found[wholes[row] or row] = (
            find.named(wholes[row], ["branches"]) if wholes[row] else [Element("branches", row)]
        )
    return list(found.values())
