"""The `scaling_factor` suffix."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import Suffix, value

from .._algorithms.rescaled import Scaling
from ..arrays import Floats
from .extract import Extraction


def read_scaling(model: Any, extraction: Extraction) -> Scaling | None:
    """An entry's own factor goes before its component's, and an outer block's before an inner's."""
    factors: dict[int, float] = {}
    for suffix in model.component_objects(Suffix, active=True, descend_into=True):
        if suffix.local_name == "scaling_factor" and suffix.export_enabled():
            for component, factor in suffix.items():
                if not 0 < value(factor) < np.inf:
                    raise IncompatibleModelError(
                        f"The scaling_factor of '{component.name}' must be positive, not {factor}."
                    )
                factors.setdefault(id(component), value(factor))
    if not factors:
        return None

    def listed(entries: Iterable[Any], size: int) -> Floats:
        found = [factors.get(id(e)) or factors.get(id(e.parent_component()), 1.0) for e in entries]
        return np.append(found, np.ones(size - len(found)))  # auxiliary ones come last

    count, size = extraction.problem.rows.linear.shape
    goal = listed([] if extraction.objective is None else [extraction.objective], 1)
    return Scaling(
        listed(extraction.columns.variables(), size),
        listed(extraction.constraints(), count),
        float(goal[0]),
    )
