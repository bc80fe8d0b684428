"""The three AC dispatch models.

With `contingencies`, each outage is a block in `outage`, with all its ratings in `security`. That
suits small cases; `dispatch` adds them only as they are violated.
"""

from typing import Any

from .._network.tables.case import Network
from ._ac_problem import AcProblem
from ._devices import Movable
from ._editable import editable_model
from ._outages import Contingencies, with_all_outages


def sced(
    net: Network,
    *,
    start: Any = None,
    taps: Movable = None,
    shunts: Movable = None,
    contingencies: Contingencies = None,
) -> Any:
    """Least generation cost by moving real outputs, with voltage setpoints held."""
    problem = AcProblem.of(net, "sced", start, taps, shunts)
    return _model(problem, contingencies)


def rpd(
    net: Network,
    *,
    start: Any = None,
    taps: Movable = None,
    shunts: Movable = None,
    contingencies: Contingencies = None,
) -> Any:
    """Least losses in MW by moving reactive outputs, voltages, taps and shunts.

    `taps` names branch rows and `shunts` buses, as a list or as a mapping to (low, high) ranges.
    """
    problem = AcProblem.of(net, "rpd", start, taps, shunts)
    return _model(problem, contingencies)


def opf(
    net: Network,
    *,
    start: Any = None,
    taps: Movable = None,
    shunts: Movable = None,
    contingencies: Contingencies = None,
) -> Any:
    """Least generation cost by moving both outputs and the voltages: PGLib's model."""
    problem = AcProblem.of(net, "opf", start, taps, shunts)
    return _model(problem, contingencies)


def _model(problem: AcProblem, contingencies: Contingencies) -> Any:
    problem = with_all_outages(problem, contingencies)
    return editable_model(problem, problem.program)
