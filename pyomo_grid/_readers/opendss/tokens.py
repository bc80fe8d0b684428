"""The words of one line of a .dss script, split as OpenDSS splits them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_BARE = r"(?:[^ \t,=!/]|/(?!/))*"
_ENCLOSED = "|".join(rf"\{a}[^\{b}]*\{b}?" for a, b in _QUOTES.items())
_TOKEN = re.compile(rf"[ \t]*(?:({_ENCLOSED})|({_BARE}))[ \t]*([,=]?)")


class Word(NamedTuple):
    """`name` is empty for a value that stands alone. OpenDSS calculates what is in quotes."""

    name: str
    value: str
    is_quoted: bool = False

    def __str__(self) -> str:
        """Written so that OpenDSS can take it for nothing else."""
        text = self.value
        if self.is_quoted or text[:1] in _QUOTES or not re.fullmatch(_BARE, text):
            pair = next(((a, b) for a, b in _QUOTES.items() if b not in text), None)
            if not pair:
                raise ValueError(f"{text[:40]!r} has every kind of quote in it")
            text = text.join(pair)
        return f"{self.name}={text}" if self.name else text


def words(line: str) -> Iterator[Word]:
    """Up to a comment, or to the first empty value."""
    name, position = None, 0
    while found := _TOKEN.match(line, position):
        (quoted, text, mark), position = found.groups(), found.end()
        if quoted:
            text = quoted[1:].removesuffix(_QUOTES[quoted[0]])
        if mark == "=" and name is None:
            name = text
        elif text:
            yield Word(name or "", text, bool(quoted))
            name = None
        else:
            return


def spelled_out(short: str, names: Sequence[str]) -> str | None:
    """The name itself, or else the first that begins so."""
    short = short.lower()
    return short if short in names else next((n for n in names if n.startswith(short)), None)
