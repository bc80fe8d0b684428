"""The statements of PSS/E's .con, .mon and .sub files, and the buses that they select."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._errors import InputError, listed, warn
from ..._network.tables import columns as c
from ..._outages.contingency import Element
from ...solvers.arrays import Bools
from ..io.files import find_encoding, open_text
from .elements import Finder, NotHonoured, Unknown

_TOKEN = re.compile(r"""'(.*?)'(?=[\s,/]|$)|"(.*?)"(?=[\s,/]|$)|([/!#].*)|([^\s,]+)""")
_SELECTORS = {"AREA": c.BUS_AREA, "ZONE": c.ZONE, "BUS": c.BUS_I, "KV": c.BASE_KV}
_RANGES = {"AREAS": c.BUS_AREA, "ZONES": c.ZONE, "BUSES": c.BUS_I, "KVRANGE": c.BASE_KV}
CIRCUIT = ("CIRCUIT", "CKT", "CIRCUITS", "CIRCUT")


class Statement:
    """One line, whose words are taken from the front."""

    def __init__(self, where: str, words: list[str]) -> None:
        self.where, self.text, self._words = where, " ".join(words), words[::-1]

    def __bool__(self) -> bool:
        return bool(self._words)

    def peek(self) -> str:
        return self._words[-1].upper() if self._words else ""

    def takes(self, *choices: str) -> str:
        """The next word if it is one of these, else nothing."""
        return self._words.pop().upper() if self and self.peek() in choices else ""

    def word(self) -> str:
        if not self:
            raise self.refusal()
        return self._words.pop()

    def number(self) -> float:
        try:
            if np.isfinite(value := float(self.word())):
                return value
        except ValueError:
            pass
        raise self.refusal()

    def numbers(self) -> list[float]:
        found = []
        while re.fullmatch(r"[-+]?[\d.]+", self.peek()):
            found.append(self.number())
        return found

    def end(self) -> None:
        if self:
            raise self.refusal()

    def refusal(self) -> NotHonoured:
        return NotHonoured(f"{self.text[:120]!r} is not honoured")

    def bus(self, find: Finder) -> int:
        """By its number, or by its name and base voltage as 'NORTH 230'."""
        self.takes("BUS")
        if (word := self.word()).isdecimal():
            return int(word)
        name, _, kv = word.upper().rpartition(" ")
        names, net = find.equipment.buses["name"].str.upper(), find.net
        is_it = (names == word.upper()).to_numpy()
        if not is_it.any() and re.fullmatch(r"\d+\.?\d*", kv):
            is_it = (names == " ".join(name.split())).to_numpy() & np.isclose(
                net.bus[:, c.BASE_KV], float(kv), 1e-3
            )
        if is_it.sum() != 1:
            raise Unknown(f"{net.name} has {'several buses' if is_it.any() else 'no bus'} {word!r}")
        return int(net.bus_numbers[is_it][0])

    def branch(self, find: Finder) -> tuple[int, list[Element]]:
        """FROM BUS i TO BUS j [TO BUS k] [CIRCUIT c], or just i j [c]. With the row of bus i."""
        self.takes("FROM", "AT")
        buses = [self.bus(find)]
        while len(buses) < 3 and (self.takes("TO") or len(buses) == 1):
            buses.append(self.bus(find))
        self.takes(*CIRCUIT)
        circuit = self.word() if self else "1"
        self.end()
        return find.bus_row(buses[0]), find.between(buses, circuit)


def statements(path: Path) -> Iterator[Statement]:
    with open_text(path, find_encoding(path)) as stream:
        for line, text in enumerate(stream, 1):
            tokens = _TOKEN.findall(text.replace("\x1a", "").strip())
            words = [(a or b or plain).strip() for a, b, comment, plain in tokens if not comment]
            if words and words[0].upper() not in ("COM", "ECHO"):
                yield Statement(f"{path}, line {line}", words)


def block(opening: Statement, lines: Iterator[Statement]) -> Iterator[Statement]:
    """The statements up to the END."""
    for statement in lines:
        if statement.text.upper() == "END":
            return
        if statement.peek() == "CONTINGENCY":
            break
        yield statement
    raise InputError(f"{opening.where}: {opening.text[:120]!r} has no END")


class Subsystems:
    """Selectors of one kind add up, those of different kinds must all hold, and JOINs add up."""

    def __init__(self, find: Finder, path: Path | None) -> None:
        self._find, self._path = find, path
        self._named: dict[str, Bools] = {}
        self._ignored: list[str] = []
        lines = statements(path) if path else iter(())
        for statement in lines:
            if statement.takes("SUBSYSTEM", "SYSTEM") and statement:
                name = statement.word().upper()
                self._named[name] = self._group(statement, lines)
            elif not statement.takes("END"):
                self._ignored.append(f"{statement.where}: {statement.refusal()}")
        if self._ignored:
            warn("\n".join(self._ignored[:20]))

    def _group(self, opening: Statement, lines: Iterator[Statement]) -> Bools:
        own: dict[int, Bools] = {}
        joined, statement = np.zeros(len(self._find.net.bus), bool), opening
        while not statement.takes("END"):
            if not statement:
                if (following := next(lines, None)) is None:
                    raise InputError(f"{opening.where}: {opening.text[:120]!r} has no END")
                statement = following
            elif statement.takes("JOIN"):
                if statement and statement.peek() not in (*_SELECTORS, *_RANGES):
                    statement.word()
                joined |= self._group(statement, lines)
            else:
                try:
                    column, chosen = self._selected(statement)
                    own[column] = own.get(column, False) | chosen
                except Unknown as error:
                    self._ignored.append(f"{statement.where}: {error}")
                except NotHonoured as error:
                    self._ignored.append(f"{statement.where}: {error}")
                    statement = Statement(statement.where, [])
        return joined | np.all(list(own.values()) or False, axis=0)

    def _selected(self, statement: Statement) -> tuple[int, Bools]:
        if not (word := statement.takes(*_SELECTORS, *_RANGES)):
            raise statement.refusal()
        column, bus = (_SELECTORS | _RANGES)[word], self._find.net.bus
        low = statement.bus(self._find) if word == "BUS" else statement.number()
        high = statement.number() if word in _RANGES else low
        if word == "BUS":
            self._find.bus_row(int(low))
        return column, (bus[:, column] > low - 1e-3) & (bus[:, column] < high + 1e-3)

    def scope(self, statement: Statement) -> Bools:
        """The bus rows of SUBSYSTEM x, ALL BUSES, AREA n, ZONE n, BUS n or KV x, or of several."""
        chosen = None
        while statement.peek() in (*_SELECTORS, *_RANGES, "SUBSYSTEM", "SYSTEM", "ALL", "IN"):
            if statement.takes("IN"):
                continue
            if statement.takes("ALL"):
                statement.takes("BUSES")
                more = np.ones(len(self._find.net.bus), bool)
            elif statement.takes("SUBSYSTEM", "SYSTEM"):
                more = self._subsystem(statement.word())
            else:
                more = self._selected(statement)[1]
            chosen = more if chosen is None else chosen & more
        if chosen is None:
            raise statement.refusal()
        if not chosen.any():
            warn(f"{statement.where}: {statement.text[:120]!r} selects no bus")
        return chosen

    def _subsystem(self, name: str) -> Bools:
        if name.upper() not in self._named:
            known = (
                f"{self._path} has {listed(self._named)}"
                if self._path
                else "give its .sub file as subsystems"
            )
            raise InputError(f"there is no subsystem {name!r}; {known}")
        return self._named[name.upper()]

    def sides(self, statement: Statement, is_tie: bool) -> tuple[Bools, Bools]:
        """For each branch: whether it is within a scope or ties it, and whether from its from end.

        A winding is within a scope if its own bus is. It ties if another winding's bus is not.
        """
        statement.takes("FROM", "IN")
        near = self.scope(statement)
        far = (
            self.scope(statement) if is_tie and statement.takes("TO") else ~near if is_tie else near
        )
        statement.takes("3WLOWVOLTAGE")
        statement.end()
        (a, b), is_leg = self._find.ends, self._find.equipment.branches["leg"].to_numpy() > 0
        far = far.copy()
        far[b[is_leg]] = False
        far[b[is_leg & far[a]]] = True
        forward, backward = near[a] & far[b], near[b] & far[a] & ~is_leg
        return forward | backward, forward
