"""The statements of a MATPOWER .m file: assignments, column names and plain `if`."""

from typing import Any

import numpy as np

from .expressions import MAX_DEPTH, Expressions
from .tokens import Tokens


def _columns(names: str, numbers: Any) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's idx_* functions return, in their order.
_INDEX_FUNCTIONS = {
    "idx_bus": _columns(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": _columns(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _columns(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _columns(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]
    ),
}
_BLOCK_STARTS = ("if", "for", "while", "switch", "try")


class _Script:
    def __init__(self, text: str, source: str) -> None:
        self.tokens = Tokens(text, source)
        self.math = Expressions(self.tokens)
        self.lines: dict[str, list[int]] = {}
        self.struct = "mpc"
        self.name: str | None = None
        self._returned = False

    def run(self) -> None:
        tokens = self.tokens
        while tokens.take("\n"):
            pass
        if tokens.at_word("function"):
            self._header()
        self._block(0)
        if tokens.at_word("end", "endfunction") and self.name:
            tokens.advance()
            while tokens.take("\n", ";"):
                pass
        if tokens.current.kind != "end" and not self._returned:
            tokens.unexpected()

    def _header(self) -> None:
        words = []
        while not self.tokens.at("\n", ";") and self.tokens.current.kind != "end":
            token = self.tokens.advance()
            if token.kind == "name" or token.text in ("=", "("):
                words.append(token.text)
        if "=" not in words[2:-1]:
            self.tokens.fail("the function line must read 'function mpc = name'")
        split = words.index("=")
        # Version 1 files return their tables one by one, not in a struct.
        self.struct, self.name = words[1] if split == 2 else "", words[split + 1]

    def _block(self, depth: int) -> None:
        tokens = self.tokens
        while not self._returned and tokens.current.kind != "end":
            if tokens.at_word("end", "else", "endif", "endfunction"):
                return
            if tokens.take("\n", ";", ","):
                continue
            if tokens.at_word("if"):
                self._conditional(depth + 1)
            else:
                self._statement()
            if not (tokens.at("\n", ";", ",") or tokens.current.kind == "end" or self._returned):
                tokens.unexpected()

    def _conditional(self, depth: int) -> None:
        tokens = self.tokens
        line = tokens.advance().line
        if depth > MAX_DEPTH:
            tokens.fail(f"'if' is nested deeper than the limit of {MAX_DEPTH}")
        condition = self.math.numeric(self.math.expression())
        holds = bool(condition.size and condition.all())
        self._block(depth) if holds else self._skip()
        if tokens.at_word("else"):
            tokens.advance()
            self._skip() if holds else self._block(depth)
        if not self._returned:
            if not tokens.at_word("end", "endif"):
                tokens.fail("this 'if' has no 'end'", line)
            tokens.advance()

    def _skip(self) -> None:
        """Pass over a branch that is not taken."""
        tokens, blocks, brackets = self.tokens, 0, 0
        while tokens.current.kind != "end":
            brackets += tokens.at("(", "[", "{") - tokens.at(")", "]", "}")
            if not (blocks or brackets) and tokens.at_word("end", "endif", "else"):
                return
            if not blocks and tokens.at_word("elseif"):
                tokens.fail("'elseif' is not evaluated")
            if not brackets:
                blocks += tokens.at_word(*_BLOCK_STARTS) - tokens.at_word("end", "endif")
            tokens.advance()

    def _statement(self) -> None:
        tokens, variables = self.tokens, self.math.variables
        if tokens.at("["):
            self._name_columns()
            return
        if tokens.current.kind != "name":
            tokens.unexpected()
        _, name, line, _, _ = tokens.advance()
        if name == "return":
            self._returned = True
        elif name == "define_constants":
            for columns in _INDEX_FUNCTIONS.values():
                variables |= {key: np.array([[float(k)]]) for key, k in columns.items()}
        elif name != self.struct and tokens.take("="):
            self.math.row_lines = []
            variables[name] = self.math.expression()
            self.lines[name] = self.math.row_lines
        elif tokens.at("(") and name in variables:
            self._assign_part(name)
        else:
            tokens.fail(
                f"{name!r} is not evaluated: a case file may hold only data and arithmetic", line
            )

    def _assign_part(self, name: str) -> None:
        table = self.math.variables[name]
        rows, columns = self.math.subscripts(table)
        self.tokens.expect("=")
        value = self.math.numeric(self.math.expression())
        shape = len(rows), len(columns)
        if 1 in shape and 1 in value.shape and value.size == len(rows) * len(columns):
            value = value.reshape(shape)
        if value.size != 1 and value.shape != shape:
            self.tokens.fail(
                "the two sides differ in size; adding or deleting rows is not evaluated"
            )
        self.math.spend(table.size / 10)
        table = self.math.variables[name] = table.astype(float)
        table[np.ix_(rows, columns)] = value

    def _name_columns(self) -> None:
        tokens, names = self.tokens, []
        tokens.expect("[")
        while not tokens.take("]"):
            if tokens.current.kind != "name" and not tokens.at("~"):
                tokens.unexpected()
            names.append(tokens.advance().text)
            tokens.take(",")
        tokens.expect("=")
        if not tokens.at_word(*_INDEX_FUNCTIONS):
            tokens.fail(f"only {', '.join(_INDEX_FUNCTIONS)} may be called here")
        numbers = _INDEX_FUNCTIONS[tokens.advance().text].values()
        self.math.variables |= {
            name: np.array([[float(k)]]) for name, k in zip(names, numbers, strict=False)
        }


def read_script(text: str, source: str) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The case's fields, and the line of each row of its tables."""
    script = _Script(text, source)
    with np.errstate(all="ignore"):
        script.run()
    prefix = f"{script.struct}." if script.struct else ""

    def of_case(items: dict[str, Any]) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in items.items() if k.startswith(prefix)}

    return of_case(script.math.variables), of_case(script.lines)
