"""The two halves of an LP under the fast decoupled assumptions."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._meters.kinds import KINDS
from .._network.physics.ac import Physics
from ..models._equations import Equations
from ..models._wlav_lp import Linearization
from ..solvers.arrays import Floats, Ints, Sparse
from ..solvers.calculus import Evaluator


class Half(NamedTuple):
    rows: Ints
    columns: Ints
    jacobian: Sparse

    def of(self, linear: Linearization) -> Linearization:
        return replace(
            linear,
            jacobian=self.jacobian,
            **{k: getattr(linear, k)[self.rows] for k in ("labels", "residual", "up", "down")},
            **{k: getattr(linear, k)[self.columns] for k in ("free", "cost")},
        )


def halves(equations: Equations, x: Floats) -> list[Half]:
    """Real powers against angles, and reactive powers and voltages against magnitudes.

    Both matrices are those at `x`: if they moved, readings that nearly tie would swap for ever.
    The angles' leaves out the resistances, which make the steps swing where r/x is high.
    """
    is_angle = np.array([kind.half == "angle" for kind in KINDS])[equations.meters.table.kind]
    found = []
    for wanted, source in ((True, _without_resistances(equations)), (False, equations)):
        rows = np.flatnonzero(is_angle[equations.source] == wanted)
        columns = np.flatnonzero((equations.free >= equations.physics.n) == wanted)
        whole = Linearization.of(source, Evaluator(source.rows, x, source.free), x).jacobian
        found.append(Half(rows, columns, whole[rows][:, columns]))
    return found


def _without_resistances(equations: Equations) -> Equations:
    grid, lossless = equations.physics.grid, copy(equations)
    reactance = (1 / grid.series).imag
    is_inductive = np.abs(reactance * grid.series) > 0.1
    series = np.where(is_inductive, -1j / np.where(is_inductive, reactance, 1.0), grid.series)
    lossless.physics = Physics(replace(grid, series=series), unknown=equations.physics.unknown)
    for made in ("function", "rows"):
        vars(lossless).pop(made, None)
    return lossless
