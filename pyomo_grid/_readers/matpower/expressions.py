"""The arithmetic that case files use, evaluated on arrays. Nothing here can run code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .tokens import Tokens

MAX_DEPTH = 40
MAX_CELLS = 200_000_000  # over all results of one file
ALL = slice(None)

_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name)
    for name in (
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "exp",
        "log",
        "abs",
        "isinf",
        "isnan",
    )
} | {"find": lambda a: np.flatnonzero(a.T)[:, None] + 1.0}
# From the loosest binding to the tightest.
_LEVELS: tuple[dict[str, Any], ...] = (
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {
        "==": np.equal,
        "~=": np.not_equal,
        "<": np.less,
        ">": np.greater,
        "<=": np.less_equal,
        ">=": np.greater_equal,
    },
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide, ".*": np.multiply, "./": np.divide},
)


class Expressions:
    """Numbers are 2-D arrays, text is str, and a cell array is a list of rows."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Any] = {}
        self.row_lines: list[int] = []  # of the last table that was read
        self._depth = self._cells = 0
        self._in_brackets = False
        self._last_index: int | None = None

    def expression(self, in_brackets: bool = False) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self.tokens.fail(f"the expression is nested deeper than the limit of {MAX_DEPTH}")
        outer, self._in_brackets = self._in_brackets, in_brackets
        value = self._binary(0)
        self._depth, self._in_brackets = self._depth - 1, outer
        return value

    def numeric(self, value: Any) -> np.ndarray:
        if not isinstance(value, np.ndarray):
            self.tokens.fail("a number is needed here, not text")
        return value

    def subscripts(self, table: Any) -> tuple[Any, Any]:
        """At '(': an index into `table` for np.ix_, from (rows, columns) or (k) of a vector."""
        shape = self.numeric(table).shape
        self.tokens.expect("(")
        is_row = shape[0] == 1
        first = self._subscript(shape[1] if is_row else shape[0])
        if self.tokens.take(","):
            index = (
                self._checked(first, shape[0]),
                self._checked(self._subscript(shape[1]), shape[1]),
            )
        elif 1 in shape:
            along = self._checked(first, max(shape))
            index = (np.zeros(1, int), along) if is_row else (along, np.zeros(1, int))
        else:
            self.tokens.fail("a table needs a row and a column index")
        self.tokens.expect(")")
        self.spend(len(index[0]) * len(index[1]))
        return index

    def spend(self, cells: float) -> None:
        """Count cells before they are made, so that a short file cannot exhaust the memory."""
        self._cells += int(min(cells, 2 * MAX_CELLS))
        if self._cells > MAX_CELLS:
            self.tokens.fail(f"the file computes more than the limit of {MAX_CELLS:,} numbers")

    def _subscript(self, last: int) -> Any:
        if self.tokens.take(":"):
            return ALL
        outer, self._last_index = self._last_index, last
        value = self.numeric(self.expression()).T.ravel()
        self._last_index = outer
        return np.flatnonzero(value) + 1.0 if value.dtype == bool else value

    def _checked(self, index: Any, size: int) -> np.ndarray:
        if index is ALL:
            return np.arange(size)
        if not ((index >= 1) & (index <= size) & (index == np.floor(index))).all():
            self.tokens.fail(f"an index is not a whole number from 1 to {size}")
        return index.astype(int) - 1

    def _binary(self, level: int) -> Any:
        if level == len(_LEVELS):
            return self._unary(self._power)
        tokens, value = self.tokens, self._binary(level + 1)
        while tokens.at(*_LEVELS[level]):
            sign = tokens.current
            # In [a -b] the sign starts a new element.
            if (
                self._in_brackets
                and sign.text in "+-"
                and sign.space_before
                and not sign.space_after
            ):
                break
            tokens.advance()
            other = self._binary(level + 1)
            if sign.text == ":":
                value = self._range(value, other)
            else:
                value = self._apply(sign.text, _LEVELS[level][sign.text], value, other)
        return value

    def _apply(self, sign: str, function: Any, left: Any, right: Any) -> np.ndarray:
        a, b = self.numeric(left), self.numeric(right)
        if {"*": a.size > 1 and b.size > 1, "/": b.size > 1, "^": a.size * b.size > 1}.get(sign):
            self.tokens.fail(f"matrix '{sign}' is not evaluated; only '.{sign}' and scalars are")
        if 1 not in (a.size, b.size) and a.shape != b.shape:
            self.tokens.fail(f"the two sides of '{sign}' differ in size")
        self.spend(max(a.size, b.size))
        return function(a.astype(float), b.astype(float))

    def _range(self, first: Any, last: Any) -> np.ndarray:
        ends = [self.numeric(end).astype(float) for end in (first, last)]
        if any(end.size != 1 or not np.isfinite(end).all() for end in ends) or self.tokens.at(":"):
            self.tokens.fail("only ranges of the form first:last are evaluated")
        start, count = ends[0].item(), max(ends[1].item() - ends[0].item() + 1, 0)
        self.spend(count)
        return start + np.arange(int(count))[None]

    def _unary(self, operand: Callable[[], Any]) -> Any:
        signs = []
        while self.tokens.at("-", "+", "~"):
            signs.append(self.tokens.advance().text)
        value = operand()
        for sign in reversed(signs):
            number = self.numeric(value).astype(float)
            self.spend(number.size)
            value = number == 0 if sign == "~" else -number if sign == "-" else number
        return value

    def _power(self) -> Any:
        tokens, value = self.tokens, self._primary()
        while tokens.at("^", ".^", "'"):
            sign = tokens.advance().text
            if sign == "'":
                value = self.numeric(value).T
            else:
                value = self._apply(sign, np.power, value, self._unary(self._primary))
        return value

    def _primary(self) -> Any:
        tokens = self.tokens
        if tokens.at("[", "{"):
            return self._table()
        if tokens.take("("):
            value = self.expression()
            tokens.expect(")")
            return value
        if tokens.current.kind not in ("number", "string", "name"):
            tokens.unexpected()
        kind, text, line, _, _ = tokens.advance()
        if kind == "number":
            return np.array([[float(text.lower().replace("d", "e"))]])
        if kind == "string":
            return text
        called = tokens.at("(") and not (self._in_brackets and tokens.current.space_before)
        if text in self.variables:
            value = self.variables[text]
            return value[np.ix_(*self.subscripts(value))] if called else value
        if text in _FUNCTIONS and called:
            argument = self.numeric(self._primary())
            self.spend(argument.size)
            return _FUNCTIONS[text](argument.astype(float))
        constant = self._last_index if text == "end" else _CONSTANTS.get(text)
        if constant is None:
            tokens.fail(
                f"{text!r} is not evaluated: a case file may hold only data and arithmetic", line
            )
        return np.array([[float(constant)]])

    def _table(self) -> Any:
        tokens = self.tokens
        if tokens.at("[") and (plain := tokens.plain_table()):
            self.row_lines = plain[1]
            return plain[0]
        if tokens.at("{") and (names := tokens.plain_names()) is not None:
            return names
        opener = tokens.advance()
        closer = "]" if opener.text == "[" else "}"
        rows: list[list[Any]] = [[]]
        lines = []
        while not tokens.take(closer):
            if tokens.current.kind == "end":
                tokens.fail(f"this '{opener.text}' is never closed", opener.line)
            if tokens.take(";", "\n"):
                rows.append([])
                continue
            if not rows[-1]:
                lines.append(tokens.current.line)
            rows[-1].append(self.expression(in_brackets=True))
            if not (
                tokens.take(",") or tokens.at(";", "\n", closer) or tokens.current.space_before
            ):
                tokens.unexpected()
        rows = [row for row in rows if row]
        if closer == "}":
            return rows
        self.row_lines = lines
        return self._joined(rows, lines)

    def _joined(self, rows: list[list[Any]], lines: list[int]) -> np.ndarray:
        blocks, self.row_lines = [], []
        for row, line in zip(rows, lines, strict=True):
            if not all(isinstance(cell, np.ndarray) for cell in row):
                self.tokens.fail("text in a table of numbers", line)
            cells = [cell for cell in row if cell.size]
            self.spend(sum(cell.size for cell in cells))
            if len({len(cell) for cell in cells}) > 1:
                self.tokens.fail("the parts of this row differ in height", line)
            if cells:
                blocks.append(np.hstack(cells))
                self.row_lines += [line] * len(blocks[-1])
        widths = [block.shape[1] for block in blocks for _ in block]
        if len(set(widths)) > 1:
            usual = int(np.bincount(widths).argmax())
            odd = next(k for k, width in enumerate(widths) if width != usual)
            self.tokens.fail(
                f"this row has {widths[odd]} columns, others {usual}", self.row_lines[odd]
            )
        return np.vstack(blocks) if blocks else np.zeros((0, 0))
