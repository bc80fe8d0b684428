"""Generation costs: polynomials as terms, and piecewise-linear curves as their upper envelope."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Floats, Ints, selection, sparse
from ..solvers.calculus import Rows, Terms
from ._program import Constraints, Expressions, Program, Variables

# Published curves are rounded, so their slopes may dip by this share and still count as convex.
_ROUNDING = 1e-3
_TANGENTS = (-0.7, -0.25, -0.08, -0.02, 0.02, 0.08, 0.25, 0.7)  # shares of the step limit


def _curved_part(math: Any, x: Any, *coefficients: Any) -> tuple[Any]:
    """The terms of degree 2 and more, by Horner's rule from the highest."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = x * total + coefficient
    return (x * x * total,)


@dataclass(frozen=True)
class Costs:
    """In $/h of per-unit outputs: the running generators' real ones, then any reactive ones."""

    labels: list[Any]
    polynomial: Floats  # [degree, output]
    output: Ints  # of each line of the piecewise curves, like the next two
    slope: Floats
    intercept: Floats

    @staticmethod
    def of(net: Network, reactive: bool) -> "Costs":
        table, count, running = net.gencost, len(net.gen), net._grid.gen_rows
        if table is None or len(table) not in (count, 2 * count) or table.shape[1] < c.COST:
            raise InputError(
                f"{net.origin.source}: minimising cost needs a gencost table "
                f"with {count} or {2 * count} rows"
            )
        rows = (
            np.concatenate([running, count + running])
            if reactive and len(table) > count
            else running
        )
        polynomial = np.zeros((max(table.shape[1] - c.COST, 2), len(rows)))
        lines: list[tuple[int, float, float]] = []
        for k, row in enumerate(rows.tolist()):
            data = _parameters(net, row)
            if table[row, c.MODEL] == c.POLYNOMIAL:
                polynomial[: len(data), k] = data[::-1] * net.base_mva ** np.arange(len(data))
            else:
                lines += [(k, a * net.base_mva, b) for a, b in _lines(net, row, data)]
        degree = max(np.flatnonzero(polynomial.any(axis=1)).max(initial=1), 1)
        output, slope, intercept = np.array(lines).reshape(-1, 3).T
        labels = [row + 1 if row < count else -(row - count + 1) for row in rows.tolist()]
        return Costs(labels, polynomial[: degree + 1], output.astype(int), slope, intercept)

    def __call__(self, outputs: Floats) -> Floats:
        """Each output's cost."""
        outputs = outputs[: len(self.labels)]
        curves = np.full(len(outputs), -np.inf)
        np.maximum.at(curves, self.output, self.slope * outputs[self.output] + self.intercept)
        smooth = np.polynomial.polynomial.polyval(outputs, self.polynomial, tensor=False)
        return smooth + np.where(np.isinf(curves), 0.0, curves)

    def over(self, hours: Floats, labels: list[Any]) -> "Costs":
        """In $, of the outputs of one period after another."""
        first = len(self.labels) * np.arange(len(hours))
        return Costs(
            labels,
            np.kron(hours, self.polynomial),
            np.add.outer(first, self.output).ravel(),
            np.kron(hours, self.slope),
            np.kron(hours, self.intercept),
        )

    @property
    def curved(self) -> Ints:
        """The outputs whose cost has a degree of 2 or more."""
        return np.flatnonzero(self.polynomial[2:].any(axis=0))

    def bends(self, outputs: Floats) -> Floats:
        """Each polynomial's second derivative."""
        series = np.polynomial.polynomial
        return series.polyval(outputs, series.polyder(self.polynomial, 2), tensor=False)

    @property
    def unit(self) -> float:
        """The $/h in one unit of the `cost` variables, which keeps them near the outputs' size."""
        return float(np.abs(self.slope).max(initial=1.0))

    def envelope(self, outputs: Floats) -> Floats:
        """The values of the `cost` variables."""
        lines_only = replace(self, polynomial=0 * self.polynomial)
        return lines_only(outputs)[np.unique(self.output)] / self.unit

    def with_tangents(self, points: list[Floats]) -> "Costs":
        """Linear costs: each curved part is replaced by its tangents at the given outputs."""
        curved, bent = self.curved, self.polynomial.copy()
        bent[:2] = 0.0
        series = np.polynomial.polynomial
        at = np.array(points)[:, curved]
        slope = series.polyval(at, series.polyder(bent[:, curved]), tensor=False)
        intercept = series.polyval(at, bent[:, curved], tensor=False) - slope * at
        # A repeated tangent would only slow the LP.
        fresh = np.ones(at.shape, bool)
        fresh[1:] = np.abs(np.diff(at, axis=0)) > 1e-9
        return Costs(
            self.labels,
            self.polynomial[:2],
            np.concatenate([self.output, np.broadcast_to(curved, at.shape)[fresh]]),
            np.concatenate([self.slope, slope[fresh]]),
            np.concatenate([self.intercept, intercept[fresh]]),
        )

    def with_bends(self, lp: Program, x: Floats, steps: Floats) -> Program:
        """An LP in increments from x, plus tangents to each convex cost's second-order term."""
        columns = self._columns(lp)
        bends = self.bends(x[columns])
        at = np.flatnonzero(bends > 0)
        if not len(at):
            return lp
        reach = np.where(np.isfinite(steps[columns[at]]), steps[columns[at]], 1.0)
        # bend >= p d - p^2 / 2, the tangent of d^2 / 2 at p
        points = np.outer(_TANGENTS, reach).ravel()
        owner, size = np.tile(np.arange(len(at)), len(_TANGENTS)), lp.size + len(at)
        rows = selection(lp.size + owner, size, 1 / np.abs(points)) - selection(
            columns[at][owner], size, np.sign(points)
        )
        tangents = Constraints(
            range(len(points)), Rows(rows), -np.abs(points) / 2, np.full(len(points), np.inf)
        )
        return replace(
            lp,
            variables=lp.variables | {"bend": Variables([self.labels[k] for k in at], 0.0, 0.0)},
            constraints=lp.widened_constraints(size) | {"tangent": tangents},
            objective=Rows(sp.hstack([lp.objective.linear, sp.csr_array(bends[at][None])], "csr")),
        )

    def _columns(self, program: Program) -> Ints:
        return np.concatenate([program.columns("pg"), program.columns("qg")])[: len(self.labels)]

    def added_to(self, program: Program) -> Program:
        """The program with these costs as its objective."""
        outputs = self._columns(program)
        owners, curve = np.unique(self.output, return_inverse=True)
        first, size = program.size, program.size + len(owners)
        variables = dict(program.variables)
        constraints = program.widened_constraints(size)
        if len(owners):
            start = self.envelope(program.vector("value")[outputs])
            variables["cost"] = Variables([self.labels[k] for k in owners], start)
            rows = selection(first + curve, size) - selection(
                outputs[self.output], size, self.slope / self.unit
            )
            constraints["cost_curve"] = Constraints(
                range(1, len(curve) + 1),
                Rows(rows),
                self.intercept / self.unit,
                np.full(len(curve), np.inf),
            )
        program = Program(program.name, variables, constraints)
        each = self.by_output(program)
        objective = each.rows.mixed(sp.csr_array(np.ones((1, len(self.labels)))))
        return replace(program, objective=objective, offset=float(each.offset.sum()))

    def by_output(self, program: Program) -> Expressions:
        """Each output's cost, in a program to which these costs were added."""
        outputs, count = self._columns(program), len(self.labels)
        owners, curved = np.unique(self.output), self.curved
        linear = sparse(
            np.concatenate([self.polynomial[1], np.full(len(owners), self.unit)]),
            np.concatenate([np.arange(count), owners]),
            np.concatenate([outputs, program.columns("cost")]),
            (count, program.size),
        )
        weights = selection(curved, count).T.tocsr()
        terms = Terms(
            _curved_part, outputs[curved][None], weights, tuple(self.polynomial[:1:-1, curved])
        )
        rows = Rows(linear, (terms,) if len(curved) else ())
        return Expressions(self.labels, rows, self.polynomial[0])


def _parameters(net: Network, row: int) -> Floats:
    assert net.gencost is not None
    cells, where = net.gencost[row], net.origin.at("gencost", row)
    if cells[c.MODEL] not in (c.PIECEWISE, c.POLYNOMIAL):
        raise InputError(f"{where}: cost model {cells[c.MODEL]:g} is neither 1 nor 2")
    count = cells[c.NCOST] * (2 if cells[c.MODEL] == c.PIECEWISE else 1)
    if not (0 <= count <= len(cells) - c.COST and cells[c.NCOST] % 1 == 0):
        raise InputError(
            f"{where}: the row does not hold the {cells[c.NCOST]:g} terms it announces"
        )
    data = cells[c.COST : c.COST + int(count)]
    if not np.isfinite(data).all():
        raise InputError(f"{where}: a cost is not finite")
    return data


def _lines(net: Network, row: int, data: Floats) -> list[tuple[float, float]]:
    x, y = data[::2], data[1::2]
    where = (
        f"{net.origin.at('gencost', row)}: the piecewise cost of generator {row % len(net.gen) + 1}"
    )
    if len(x) < 2 or (np.diff(x) <= 0).any():
        raise InputError(f"{where} needs two or more points with rising outputs")
    slopes = np.diff(y) / np.diff(x)
    if (np.diff(slopes) < -_ROUNDING * np.abs(slopes[1:])).any():
        raise InputError(f"{where} is not convex")
    return list(zip(slopes, y[:-1] - slopes * x[:-1], strict=True))
