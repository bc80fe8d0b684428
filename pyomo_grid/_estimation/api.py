"""`estimate`, the entry point."""

import gc
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import keeps_warnings
from .._readers.cases import CaseLike, read_case
from .._readers.readings.api import read_measurements
from .estimator import Estimator
from .result import Estimate
from .settings import Settings

_LARGE = 200_000  # readings


@keeps_warnings
def estimate(
    net: CaseLike,
    meters: Any,
    method: str = "wlav",
    solver: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    algorithm: str = "auto",
    preset: str | None = None,
    start: Any = "readings",
    zero_injection: bool = False,
    limits: str = "hard",
    penalty: float | None = None,
    scaling: str | None = None,
    threshold: float | None = None,
    remove_bad: bool = False,
    refit: bool = False,
    uncertainty: bool = False,
    islands: bool = False,
    form: str | None = None,
    lp_iterations: int | Sequence[int] | None = None,
    early_finish: bool = False,
    decoupled: bool = False,
    max_iterations: int | None = None,
    tee: bool = False,
    set_aside: bool = True,
    check_model: bool = False,
    pseudo: bool = False,
    unknowns: Mapping[str, Any] | None = None,
) -> Estimate:
    """Estimate a network's state from readings, and flag the wrong ones.

    `method` is "wlav", "robust" or "wls". `solver` is any Pyomo solver's name or object, by default
    `pc_pdipa` for WLAV and `least_squares` for the others; `options` goes to it. A solver that
    takes only LPs gets successive LPs. docs/estimation.md describes the other arguments.

    Raises `UnobservableError` when the readings leave buses undetermined, unless `islands` or
    `pseudo` is set.
    """
    arguments = dict(locals())
    network = read_case(arguments.pop("net"))
    # A copy, since the result's tables are made later and the caller may edit the readings.
    table = read_measurements(arguments.pop("meters"), network)._copy()
    result = Estimator._of(network, Settings(**arguments))._estimate(table)
    if len(table) > _LARGE:
        gc.collect()  # a Pyomo model refers to itself, so its arrays would stay until then
    return result
