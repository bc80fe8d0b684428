"""The result of an estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._network.measurements import Meters
from .._network.results import Result
from ..solvers import Iteration, Status
from ..solvers.arrays import Bools, Floats
from .fits import Fit
from .statistics import ChiSquare

_AT_LIMIT = 1e-6  # per unit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """A state estimate. `objective` is the method's sum over the readings that it used."""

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

    @property
    def set_aside(self) -> list[str]:
        """The ids of the bad readings that were too wild to take any part in the fit."""
        return self.measurements.index[self.measurements["set_aside"]].tolist()

    @property
    def ambiguous(self) -> list[list[str]]:
        """Sets of ids that check only each other: one is wrong, but it could be any."""
        members = self.measurements[self.measurements["group"] > 0]
        return [rows.index.tolist() for _, rows in members.groupby("group")]

    @property
    def _has_state(self) -> bool:
        """Whether the tables hold an optimum, be it a doubtful one."""
        return self.termination in (Status.OPTIMAL, Status.DOUBTFUL)

    def summary(self) -> dict[str, Any]:
        extras = {
            name: list(getattr(self, name))
            for name in ("bad", "set_aside", "ambiguous", "lp_iterations")
        }
        test = {"chi_square": self.chi_square._asdict()} if self.chi_square else {}
        return super().summary() | extras | test


def reading_table(fit: Fit, bad: Bools, set_aside: Bools) -> pd.DataFrame:
    meters, found = fit.scan.meters, fit.redundancy(bad)
    table, estimate = meters.table, fit.estimates * meters.unit
    # A value that no grid gives is its own proof, whatever else shares its set.
    group = found.group * ~np.isin(found.group, found.group[bad & fit.scan.impossible])
    columns = table._site_columns() | {
        "value": table.value,
        "sigma": table.sigma,
        "estimate": estimate,
        "residual": table.value - estimate,
        "bad": bad,
        "critical": found.critical,
        "set_aside": set_aside,
        "group": np.searchsorted(np.union1d(group[group > 0], [0]), group),
    }
    return pd.DataFrame(columns, pd.Index(table.ids, name="id"))


def limit_table(meters: Meters, estimates: Floats) -> pd.DataFrame:
    """`estimates` are in per unit."""
    rows = np.flatnonzero(np.isfinite(meters.table.lower) | np.isfinite(meters.table.upper))
    lower, upper, unit = meters.table.lower[rows], meters.table.upper[rows], meters.unit[rows]
    estimate = estimates[rows] * unit
    near = _AT_LIMIT * meters.scale[rows] * unit
    beyond = np.maximum(lower - estimate, estimate - upper)
    columns = {
        "lower": lower,
        "upper": upper,
        "estimate": estimate,
        "violation": np.maximum(beyond, 0.0),
        "binding": np.abs(beyond) <= near,
        "overruled": beyond > near,
    }
    return pd.DataFrame(columns, pd.Index(meters.table.ids[rows], name="id"))
