"""The result of an estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._network.decoupled import critical_readings
from .._network.results import Result
from ..models._equations import Equations
from ..solvers._algorithms.monitor import Iteration
from ..solvers._linalg.arrays import Floats
from .statistics import ChiSquare

_AT_LIMIT = 1e-6  # per unit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """A state estimate. `objective` is the method's sum over the readings, without any scaling."""

    objective: float
    measurements: pd.DataFrame
    limits: pd.DataFrame
    method: str
    solver: str
    factorizations: int
    seconds: float
    factorizer_seconds: float
    history: tuple[Iteration, ...]
    lp_iterations: tuple[int, ...] = ()
    gap: float | None = None
    chi_square: ChiSquare | None = None
    scan: Any = None  # its label in a series

    @property
    def bad(self) -> list[str]:
        """The ids of the readings judged wrong."""
        return self.measurements.index[self.measurements["bad"]].tolist()

    def summary(self) -> dict[str, Any]:
        extras = {"bad": self.bad, "lp_iterations": list(self.lp_iterations)}
        test = {"chi_square": self.chi_square._asdict()} if self.chi_square else {}
        return super().summary() | extras | test


def reading_table(equations: Equations, estimates: Floats, threshold: float) -> pd.DataFrame:
    """`estimates` are in per unit."""
    meters = equations.meters
    table, estimate = meters.table, estimates * meters.unit
    residual = table.value - estimate
    columns = table._site_columns() | {
        "value": table.value,
        "sigma": table.sigma,
        "estimate": estimate,
        "residual": residual,
        "bad": (table.sigma > 0) & (np.abs(residual) > threshold * table.sigma),
        "critical": critical_readings(equations.halves, len(meters)),
    }
    return pd.DataFrame(columns, pd.Index(table.ids, name="id"))


def limit_table(equations: Equations, estimates: Floats) -> pd.DataFrame:
    meters = equations.meters
    rows = np.unique(equations.source[equations.readings :])
    lower, upper, unit = meters.table.lower[rows], meters.table.upper[rows], meters.unit[rows]
    estimate = estimates[rows] * unit
    beyond = np.maximum(lower - estimate, estimate - upper)
    columns = {
        "lower": lower,
        "upper": upper,
        "estimate": estimate,
        "violation": np.maximum(beyond, 0.0),
        "binding": np.abs(beyond) <= _AT_LIMIT * unit,
        "overruled": beyond > _AT_LIMIT * unit,
    }
    return pd.DataFrame(columns, pd.Index(meters.table.ids[rows], name="id"))
