"""The placement of phasor units, solved by HiGHS."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus

from .._errors import InputError
from .._meters.measurements import Measurements
from .._network.tables.case import Network
from ..models import phasor_placement

_SECONDS = 120


def phasor_buses(
    net: Network, meters: Measurements, zero_injection: bool
) -> tuple[list[int], bool]:
    """The buses, and whether no fewer would do."""
    model = phasor_placement(net, meters, zero_injection=zero_injection)
    results = SolverFactory("highs").solve(
        model,
        time_limit=_SECONDS,
        rel_gap=0,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.incumbent_objective is None:
        raise InputError(f"HiGHS found no placement of phasor units in {_SECONDS} s")
    results.solution_loader.load_vars()
    buses = [bus for bus, place in model.place.items() if place.value > 0.5]
    return buses, results.solution_status == SolutionStatus.optimal
