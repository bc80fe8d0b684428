"""The tokens of a MATLAB file, read on demand."""

import re
from typing import NamedTuple, NoReturn

import numpy as np

from ..._errors import InputError

_SKIPPED = re.compile(r"(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    r"|(?P<symbol>\.[*/^]|[<>=~]=|&&|\|\||[-+*/^<>=~&|()\[\]{},;:\n'])"
)
_STRING = re.compile(r"'((?:[^'\n]|'')*)'|\"((?:[^\"\n]|\"\")*)\"")
_BLOCK_MARK = re.compile(r"^[^\S\n]*%([{}])[^\S\n]*$", re.MULTILINE)
_COMMENT = re.compile(r"%[^\n]*")
_PLAIN_TABLE = re.compile(r"(?:[-+0-9.eE \t\n,;]++|Inf|%[^\n]*+)*+\]")
_PLAIN_NAMES = re.compile(r"(?:[ \t\n]*+'[^'\n]*+'[ \t]*+[;\n])*+[ \t\n]*+\}")


class Token(NamedTuple):
    kind: str  # number, name, string, symbol or end
    text: str
    line: int
    space_before: bool
    space_after: bool


class Tokens:
    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = _without_block_comments(text), source
        self._position, self._line = 0, 1
        self.current = Token("symbol", "\n", 1, False, False)
        self.advance()

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self._source}, line {line or self.current.line}: {cause}")

    def unexpected(self) -> NoReturn:
        found = {"\n": "end of line", "": "end of file"}.get(self.current.text)
        self.fail(f"unexpected {found or repr(self.current.text[:40])}")

    def at(self, *symbols: str) -> bool:
        return self.current.kind == "symbol" and self.current.text in symbols

    def at_word(self, *words: str) -> bool:
        return self.current.kind == "name" and self.current.text in words

    def take(self, *symbols: str) -> bool:
        if found := self.at(*symbols):
            self.advance()
        return found

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.unexpected()

    def advance(self) -> Token:
        """Move on, and return the token that was current."""
        text, previous = self._text, self.current
        start = _SKIPPED.match(text, self._position).end()  # type: ignore[union-attr]
        spaced = start > self._position
        self._move(start)
        after_value = previous.kind in ("name", "number") or previous.text in (")", "]")
        string = _STRING.match(text, start) if spaced or not after_value else None
        match = string or _TOKEN.match(text, start)
        if match is None:
            if start < len(text):
                self.fail(f"unexpected {text[start]!r}", self._line)
            self.current = Token("end", "", self._line, spaced, False)
            return previous
        word = match[0][1:-1].replace(2 * match[0][0], match[0][0]) if string else match[0]
        following = text[match.end() : match.end() + 1]
        self.current = Token(
            match.lastgroup or "string", word, self._line, spaced, following.isspace()
        )
        self._move(match.end())
        return previous

    def plain_table(self) -> tuple[np.ndarray, list[int]] | None:
        """At '[': a table of plain numbers with each row's line, in one go; else None."""
        match = _PLAIN_TABLE.match(self._text, self._position)
        if match is None:
            return None
        body = _COMMENT.sub("", match[0][:-1])
        if "..." in body or ("," in body and re.search(r"(?:^|[,;\n])[ \t]*,", body)):
            return None
        rows = [
            (row, line)
            for line, text in enumerate(body.replace(",", " ").split("\n"), self._line)
            for row in text.split(";")
            if row and not row.isspace()
        ]
        try:
            table = np.loadtxt([row for row, _ in rows], ndmin=2) if rows else np.zeros((0, 0))
        except ValueError:
            return None
        self._skip_to(match.end(), "]")
        return table, [line for _, line in rows]

    def plain_names(self) -> list[list[str]] | None:
        """At '{': a column of plain strings, in one go; else None."""
        match = _PLAIN_NAMES.match(self._text, self._position)
        if match is None:
            return None
        self._skip_to(match.end(), "}")
        return [[name] for name in match[0].split("'")[1::2]]

    def _skip_to(self, position: int, closer: str) -> None:
        self._move(position)
        self.current = Token("symbol", closer, self._line, False, False)
        self.advance()

    def _move(self, position: int) -> None:
        self._line += self._text.count("\n", self._position, position)
        self._position = position


def _without_block_comments(text: str) -> str:
    """Blank out %{ ... %}, which may nest, and keep the line count."""
    if "%{" not in text:
        return text
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                parts.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                parts.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(parts) + ("" if depth else text[start:])
