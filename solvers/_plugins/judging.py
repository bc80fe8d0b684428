"""What the values in a model are worth, after a solve that was not ours to watch."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.util import NoDualsError, NoSolutionError
from pyomo.core import Objective, Suffix

from .._algorithms.optimality import check
from .._algorithms.problem import Status
from .._algorithms.units import normalized
from ..arrays import Floats
from . import memory
from .extract import Extraction
from .loader import BlockDuals
from .runner import Run, ending_of

_ACCEPTED = 1e-5  # other solvers stop at their own tolerances, in their own scaling


def judged(model: Any, results: Any = None) -> Run:
    """Optimal if the values meet the constraints, and duals or the solver's `results` prove it.

    Duals come from `results`, from a suffix `dual`, or from the last solve by one of our plug-ins.
    """
    extraction = Extraction(model, takes_integers=True)
    problem, unit = normalized(extraction.problem)
    x, integers = problem.start, problem.integers
    said, bound = (None, None) if results is None else ending_of(results)
    missed = check(problem, x, np.zeros(problem.rows.count)).primal
    if integers is not None:
        missed = max(missed, np.abs(x[integers] - x[integers].round()).max())
    if not missed <= _ACCEPTED:
        status = Status.DOUBTFUL if said in (None, Status.OPTIMAL) else said
        words = "the model's values break its constraints; solve it as it now stands"
        return Run(status, False, message=words * (status == Status.DOUBTFUL))
    errors = [
        (check(problem, x, y / unit.factor).worst, y)
        for y in (_duals(model, extraction, results) if integers is None else ())
    ]
    error, y = min(errors, key=lambda pair: pair[0], default=(np.inf, None))
    if error <= _ACCEPTED:
        return Run(Status.OPTIMAL, True, _loader=BlockDuals.of_extraction(extraction, y))
    if said is not None:
        return Run(said, True, bound=bound)
    words = "the values are feasible, but without the solver's results not known to be optimal"
    return Run(Status.DOUBTFUL, True, message=words)


def _duals(model: Any, extraction: Extraction, results: Any) -> Iterator[Floats]:
    if guess := memory.recall(model, extraction):
        yield guess[1]
    known = (
        [suffix] if isinstance(suffix := model.component("dual"), Suffix) and len(suffix) else []
    )
    if loader := getattr(results, "solution_loader", None):
        with suppress(NoDualsError, NoSolutionError, KeyError):
            known.append(loader.get_duals())
    for duals in known:
        y = [duals.get(row, 0.0) for row in extraction.constraints()]
        yield extraction.sense * np.pad(y, (0, extraction.problem.auxiliaries))


def objective_value(model: Any) -> float:
    """Of the active objective, or 0 without one."""
    goal = next(model.component_data_objects(Objective, active=True), None)
    return 0.0 if goal is None else float(goal())
