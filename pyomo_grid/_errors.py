"""What users see when their input is at fault."""

import functools
import os
import sys
import warnings
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from types import GeneratorType
from typing import Any, TypeVar, cast

_PACKAGE = Path(__file__).parent.parent
# The two folders lie beside the package in a checkout, and inside it once installed.
_OURS = tuple(f"{p}{os.sep}" for p in (_PACKAGE, (_PACKAGE / "models").resolve()))
_OURS += (functools.__file__,)  # cached properties call through it


class InputError(ValueError):
    """A file, table or argument that cannot be used. The message names the place and the cause."""


class UnobservableError(InputError):
    """The readings do not fix the state of `buses`. `islands` lists the groups that they do tie."""

    def __init__(
        self, message: str, buses: Sequence[int] = (), islands: Sequence[Sequence[int]] = ()
    ) -> None:
        super().__init__(message)
        self.buses, self.islands = list(buses), [list(island) for island in islands]


class InputWarning(UserWarning):
    """Input that was used, but may not be what was meant."""


_is_unwarned = ContextVar("is_unwarned", default=False)


@contextmanager
def unwarned() -> Iterator[None]:
    """For work on networks that we have edited. Unlike a filter, it leaves other threads alone."""
    token = _is_unwarned.set(True)
    try:
        yield
    finally:
        _is_unwarned.reset(token)


_MOST_HEARD = 1000  # so that an endless stream takes no more memory
_heard: ContextVar[tuple[dict[str, None], ...]] = ContextVar("heard", default=())
_kept: dict[int, tuple[str, ...]] = {}  # by the identity of a living object
_Function = TypeVar("_Function", bound=Callable[..., Any])


def hear(*messages: str) -> None:
    """Tell everyone who is `listening`."""
    for heard in _heard.get():
        heard.update(dict.fromkeys(messages[: _MOST_HEARD - len(heard)]))


def _kept_with(thing: Any) -> tuple[str, ...]:
    return _kept.get(id(thing), ())


@contextmanager
def listening(*inputs: Any) -> Iterator[dict[str, None]]:
    """The warnings that `inputs` keep, then those given meanwhile, each once."""
    heard = dict.fromkeys(message for thing in inputs for message in _kept_with(thing))
    token = _heard.set((*_heard.get(), heard))
    try:
        yield heard
    finally:
        _heard.reset(token)


def warnings_of(*things: Any) -> list[str]:
    """Those heard so far, and those that the things keep."""
    return list(dict.fromkeys(chain(*_heard.get(), *map(_kept_with, things))))


def _keep(made: Any, heard: Collection[str]) -> None:
    for thing in (made if type(made) is tuple else (made,)) if heard else ():
        with suppress(TypeError):  # a scan's label, say, of which there is no weak reference
            if id(thing) not in _kept:
                weakref.finalize(thing, _kept.pop, id(thing))
            _kept[id(thing)] = tuple(dict.fromkeys(chain(_kept_with(thing), heard)))


def _keeping(items: Iterator[Any], before: Iterable[str]) -> Iterator[Any]:
    """Each item keeps the warnings from the making of the series, and from its own."""
    with closing(cast(Any, items)):
        while True:
            with listening() as heard:
                item = next(items, None)
            if item is None:
                return
            _keep(item, [*before, *heard])
            yield item


def keeps_warnings(function: _Function) -> _Function:
    """What it returns keeps its warnings, and those of its arguments, for a report to show."""

    @functools.wraps(function)
    def keeping(*arguments: Any, **named: Any) -> Any:
        with listening(*arguments, *named.values()) as heard:
            made = function(*arguments, **named)
        made = _keeping(made, heard) if isinstance(made, GeneratorType) else made
        _keep(made, heard)
        return made

    return cast(_Function, keeping)


def warn(message: str) -> None:
    """Warn at the first frame outside this package."""
    if _is_unwarned.get():
        return
    hear(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def listed(items: Iterable[Any], most: int = 12) -> str:
    """A list short enough for a message."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def choose(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse an argument that is none of its choices."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def expect(name: str, value: Any, kind: Any, wanted: str) -> None:
    """Refuse an argument of the wrong type, before it fails somewhere obscure."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, not {type(value).__name__}")


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(f"{purpose} needs the '{extra}' extra: pip install \".[{extra}]\"")


@dataclass(frozen=True)
class Origin:
    """Where a case came from: its file, and the line of each row of each table."""

    source: str = "case"
    lines: dict[str, Sequence[int]] = field(default_factory=dict)

    def at(self, table: str, row: int) -> str:
        lines = self.lines.get(table, ())
        line = f", line {lines[row]}" if row < len(lines) else ""
        return f"{self.source}{line}: {table} row {row + 1}"
