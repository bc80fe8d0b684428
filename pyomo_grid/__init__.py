"""Power-system state estimation and dispatch as Pyomo models, with interior-point solvers.

Importing the package registers its solvers with Pyomo. The rest loads on first use.
"""

import sys as _sys
from importlib import import_module as _import
from os.path import basename as _basename
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._notebook import Summarized as _Summarized

if _TYPE_CHECKING:
    from typing import Any

    from . import models, plots, solvers
    from ._dispatch.api import dispatch
    from ._dispatch.result import Dispatch
    from ._errors import InputError, InputWarning, UnobservableError
    from ._estimation.api import estimate
    from ._estimation.estimator import Estimator
    from ._estimation.health import meter_health
    from ._estimation.result import Estimate
    from ._estimation.series import estimate_many
    from ._feeder.feeder import Feeder
    from ._flow.api import PowerFlow, power_flow
    from ._meters.leverage import leverage
    from ._meters.measurements import Measurements
    from ._meters.observability import Observability, observability
    from ._meters.simulation import simulate
    from ._network.results.result import Result
    from ._network.tables.case import Network
    from ._network.tables.equipment import Equipment
    from ._outages.contingency import Contingencies
    from ._readers.cases import read_case
    from ._readers.contingencies.api import read_contingencies
    from ._readers.pandapower.reader import from_pandapower
    from ._readers.powsybl.reader import from_powsybl
    from ._readers.readings.api import read_measurements, read_scans
    from ._readers.writers import write_case, write_measurements
    from ._reports.pages import write_report
    from ._schedule.api import schedule
    from ._schedule.result import Schedule
    from ._studies.comparison import compare
    from ._studies.contingencies import ContingencyAnalysis, contingency_analysis
    from ._studies.edited import result_of, solve
    from ._studies.factors import lodf, ptdf
    from ._studies.generation import generate_network
    from ._studies.lp_files import read_lp

__all__ = [
    "Contingencies",
    "ContingencyAnalysis",
    "Dispatch",
    "Equipment",
    "Estimate",
    "Estimator",
    "Feeder",
    "InputError",
    "InputWarning",
    "Measurements",
    "Network",
    "Observability",
    "PowerFlow",
    "Result",
    "Schedule",
    "UnobservableError",
    "compare",
    "contingency_analysis",
    "dispatch",
    "estimate",
    "estimate_many",
    "from_pandapower",
    "from_powsybl",
    "generate_network",
    "leverage",
    "lodf",
    "meter_health",
    "models",
    "observability",
    "plots",
    "power_flow",
    "ptdf",
    "read_case",
    "read_contingencies",
    "read_lp",
    "read_measurements",
    "read_scans",
    "result_of",
    "schedule",
    "simulate",
    "solve",
    "solvers",
    "write_case",
    "write_measurements",
    "write_report",
]

_HOMES = {
    "Contingencies": "_outages.contingency",
    "ContingencyAnalysis": "_studies.contingencies",
    "Dispatch": "_dispatch.result",
    "Equipment": "_network.tables.equipment",
    "Estimate": "_estimation.result",
    "Estimator": "_estimation.estimator",
    "Feeder": "_feeder.feeder",
    "InputError": "_errors",
    "InputWarning": "_errors",
    "Measurements": "_meters.measurements",
    "Network": "_network.tables.case",
    "Observability": "_meters.observability",
    "PowerFlow": "_flow.api",
    "Result": "_network.results.result",
    "Schedule": "_schedule.result",
    "UnobservableError": "_errors",
    "compare": "_studies.comparison",
    "contingency_analysis": "_studies.contingencies",
    "dispatch": "_dispatch.api",
    "estimate": "_estimation.api",
    "estimate_many": "_estimation.series",
    "from_pandapower": "_readers.pandapower.reader",
    "from_powsybl": "_readers.powsybl.reader",
    "generate_network": "_studies.generation",
    "leverage": "_meters.leverage",
    "lodf": "_studies.factors",
    "meter_health": "_estimation.health",
    "models": "models",
    "observability": "_meters.observability",
    "plots": "plots",
    "power_flow": "_flow.api",
    "ptdf": "_studies.factors",
    "read_case": "_readers.cases",
    "read_contingencies": "_readers.contingencies.api",
    "read_lp": "_studies.lp_files",
    "read_measurements": "_readers.readings.api",
    "read_scans": "_readers.readings.api",
    "result_of": "_studies.edited",
    "schedule": "_schedule.api",
    "simulate": "_meters.simulation",
    "solve": "_studies.edited",
    "solvers": "solvers",
    "write_case": "_readers.writers",
    "write_measurements": "_readers.writers",
    "write_report": "_reports.pages",
}


def __getattr__(name: str) -> "Any":
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import(f"{__name__}.{_HOMES[name]}")
    globals()[name] = value = module if name == _HOMES[name] else getattr(module, name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)


def _is_our_command() -> bool:
    """Whether this process is `pyomo-grid`, whose help must not wait for Pyomo."""
    program = _basename(_sys.argv[0]) if _sys.argv else ""
    as_module = program == "-m" and _sys.orig_argv[-len(_sys.argv)] == __name__
    return as_module or program.removesuffix(".exe") == "pyomo-grid"


def _notebook_summary(result: "Any") -> str:
    from ._reports.markup import notebook_summary

    return notebook_summary(result)


_Summarized._renderer = _notebook_summary

if not _is_our_command():
    _import(f"{__name__}.solvers")
