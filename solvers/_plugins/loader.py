"""A `Solution` behind Pyomo's solution-loader interface."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from .._algorithms.optimality import reduced_costs
from .._algorithms.problem import Solution
from ..arrays import Floats
from .extract import Extraction
from .numbering import Block

# Ipopt's names for the objective's derivative by each bound, with the sign of an active one.
_BOUND_SUFFIXES = {"ipopt_zL_out": (1, "has_lb"), "ipopt_zU_out": (-1, "has_ub")}


class Loader(SolutionLoader):
    def __init__(self, model: Any, extraction: Extraction, solution: Solution) -> None:
        self._pyomo_model = model
        self._extraction, self._x, self._y = extraction, solution.x, solution.y

    def get_number_of_solutions(self) -> int:
        return int(self._x is not None)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is not None or self._x is None:
            super().load_vars(vars_to_load)
            return
        self._extraction.columns.load(self._x)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._x is None:
            raise NoSolutionError
        return _chosen(self._extraction.columns.items(self._x), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = zip(self._extraction.constraints(), self._duals().tolist(), strict=False)
        everything = dict(duals)
        return everything if cons_to_load is None else {c: everything[c] for c in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._x is None or self._y is None:
            raise NoReducedCostsError
        costs = self._extraction.sense * reduced_costs(self._extraction.problem, self._x, self._y)
        chosen = _chosen(self._extraction.columns.items(costs), vars_to_load)
        # To Pyomo's other solvers a fixed variable is a constant.
        return ComponentMap((v, 0.0 if v.fixed else cost) for v, cost in chosen.items())

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        if self._y is None:
            return
        if "dual" in suffixes:
            suffixes["dual"].update(self.get_duals())
        if suffixes.keys() & {"rc", *_BOUND_SUFFIXES}:
            costs, sense = self.get_reduced_costs(), self._extraction.sense
            suffixes.get("rc", ComponentMap()).update(costs)
            for name, (side, has_bound) in _BOUND_SUFFIXES.items():
                for v, cost in costs.items() if name in suffixes else ():
                    if getattr(v, has_bound)() and not v.fixed:
                        suffixes[name][v] = cost if side * sense * cost > 0 else 0.0

    def block_duals(self) -> "BlockDuals":
        return BlockDuals.of_extraction(self._extraction, self._y)

    def _duals(self) -> Floats:
        if self._y is None:
            raise NoDualsError
        return self._extraction.sense * self._y


class BlockDuals(NamedTuple):
    """What outlives a solve of the array blocks' duals, without the problem's large arrays."""

    blocks: list[Block]
    sense: float
    y: Floats | None
    replaced: dict[int, int]  # by id, the place in y of each block's row that a user has rewritten

    @staticmethod
    def of_extraction(extraction: Extraction, y: Floats | None) -> "BlockDuals":
        first = sum(
            b._rows.count if places is None else len(places) for b, places in extraction.blocks
        )
        rows = enumerate(extraction.scalar_rows, first)
        replaced = {id(row): k for k, row in rows if hasattr(row.parent_component(), "_rows")}
        return BlockDuals(extraction.blocks, extraction.sense, y, replaced)

    def of(self, block: Any) -> Floats:
        """In index order, without making the block's rows."""
        out, start = np.zeros(block._rows.count), 0
        for owner, places in self.blocks:
            stop = start + (owner._rows.count if places is None else len(places))
            if owner is block:
                if self.y is None:
                    raise NoDualsError
                out[slice(None) if places is None else places] = self.sense * self.y[start:stop]
            start = stop
        if self.replaced and self.y is not None and block.expanded:
            for place, label in enumerate(block._labels):
                if (k := self.replaced.get(id(block._data.get(label)))) is not None:
                    out[place] = self.sense * self.y[k]
        return out


def _chosen(pairs: Iterable[tuple[Any, float]], wanted: Sequence[Any] | None) -> Any:
    everything = ComponentMap(pairs)
    return everything if wanted is None else ComponentMap((c, everything[c]) for c in wanted)
