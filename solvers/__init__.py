"""Interior-point, simplex and least-squares plug-ins for Pyomo, and array-backed components.

Importing this package registers the plug-ins with both of Pyomo's solver factories.
"""

from ._algorithms.engine.iterate import Direction, Iterate
from ._algorithms.monitor import Iteration
from ._algorithms.options import OptionError, Options
from ._algorithms.problem import Problem, Solution, Status
from ._components.constraint import ArrayConstraint
from ._components.objective import ArrayObjective
from ._components.variable import ArrayVar
from ._linalg.factor import Factorizer
from ._plugins.base import Job, Plugin, register
from ._plugins.interior import AffineScaling, LogBarrier, PcPdipa, Pdipa
from ._plugins.ipopt import CyipoptDirect
from ._plugins.least_squares import LeastSquares
from ._plugins.simplex import BarrodaleRoberts
from ._plugins.stand_in import stand_in_for_ipopt

__all__ = [
    "AffineScaling",
    "ArrayConstraint",
    "ArrayObjective",
    "ArrayVar",
    "BarrodaleRoberts",
    "CyipoptDirect",
    "Direction",
    "Factorizer",
    "Iterate",
    "Iteration",
    "Job",
    "LeastSquares",
    "LogBarrier",
    "OptionError",
    "Options",
    "PcPdipa",
    "Pdipa",
    "Plugin",
    "Problem",
    "Solution",
    "Status",
    "register",
    "stand_in_for_ipopt",
]
