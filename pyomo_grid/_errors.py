"""What users see when their input is at fault."""

import functools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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


def warn(message: str) -> None:
    """Warn at the first frame outside this package."""
    if _is_unwarned.get():
        return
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
