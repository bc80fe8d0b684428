"""The result of a feeder's estimate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._feeder.results import ByPhase, FeederState
from ..._meters.composition import Verdicts
from ..._network.results.result import Table
from ..result import Estimate, ReadingTable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FeederEstimate(ByPhase, Estimate):
    """A feeder's estimate, by node and phase."""

    nodes: pd.DataFrame = Table()
    _guessed: Any = None  # by element, with `pseudo`: the devices whose power no meter gives

    @property
    def loads(self) -> pd.DataFrame:
        return self._with_guesses(self._state.loads())

    @property
    def generators(self) -> pd.DataFrame:
        return self._with_guesses(self._state.generators())

    def _with_guesses(self, table: pd.DataFrame) -> pd.DataFrame:
        if self._guessed is None:
            return table
        return table.assign(
            pseudo=table.index.isin(self._state.grid.feeder._elements.names[self._guessed])
        )

    @property
    def parameters(self) -> pd.DataFrame:
        return pd.DataFrame(columns=["branch", "kind", "given", "estimated", "std"])

    @property
    def estimated(self) -> Any:
        raise InputError(f"{self.network.name} is a three-phase feeder, which cannot be written")


@dataclass(frozen=True, eq=False)
class FeederReadings(ReadingTable):
    """It shows no pseudo-readings, which are no quantities that a meter could read."""

    reliability: Any = None

    @cached_property
    def _verdicts(self) -> Verdicts:
        critical = np.zeros(len(self.bad), bool)
        if self.reliability:
            critical[: self.count] = self.reliability.critical[: self.count]
        group = np.zeros(len(critical), int)
        return Verdicts(self.estimate, self.bad, critical, self.set_aside, group, self.normalized)

    def __call__(self) -> pd.DataFrame:
        return self._frame().iloc[self.rows]


def trusted(state: FeederState, name: str, reliability: Any, guessed: Any) -> pd.DataFrame:
    """A table of the state, with its columns of trust."""
    table, feeder = getattr(state, name)(), state.grid.feeder
    unsolved = {"checked": False, "rests_on": "no estimate"}
    table = table.assign(**(reliability.columns(name) if reliability else unsolved))
    if guessed is not None and name != "branches":
        is_guessed = guessed[feeder._elements.owner]
        at = feeder._conductor_nodes if name == "nodes" else feeder._elements.bus
        table["pseudo"] = np.isin(np.arange(len(table)), at[is_guessed])
    return table
