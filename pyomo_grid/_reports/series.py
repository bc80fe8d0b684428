"""What is kept of a series of estimates, to show the day at a glance."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.health import Records
from .._estimation.result import Estimate
from .._network.tables.case import Network


class Day:
    """Add every estimate, then read. It keeps a row for each scan, and none of their tables."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rows: list[dict[str, Any]] = []
        self.wrong_in: dict[str, list[int]] = defaultdict(list)  # by meter, its scans' places
        self._records = Records()

    def add(self, result: Estimate) -> None:
        bad, vm = result.bad, np.full(1, np.nan)
        if result._has_state:
            vm = result._state.vm if result._state.is_whole else result.buses["vm"].to_numpy()
            for meter in bad:
                self.wrong_in[meter].append(len(self.rows))
        self.rows.append(
            {name: getattr(result, name) for name in ("scan", "converged", "status", "objective")}
            | {"bad": len(bad), "seconds": result.seconds, "set_aside": len(result.set_aside)}
            | {"losses_mw": result.losses_mw if result._has_state else np.nan}
            | {"min_vm": np.fmin.reduce(vm), "max_vm": np.fmax.reduce(vm)}
        )
        self._records.add(result)

    @cached_property
    def scans(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)

    @cached_property
    def health(self) -> pd.DataFrame:
        return self._records.table()

    @cached_property
    def to_repair(self) -> pd.DataFrame:
        """The meters at fault, those that were wrong most often first."""
        faulty = self.health[self.health["fault"] != ""]
        return faulty.iloc[np.lexsort([faulty["fault"] == "erratic", -faulty["bad"]])]

    def summary(self) -> dict[str, Any]:
        solved, count = int(self.scans["converged"].sum()), len(self.rows)
        status = f"{solved} of {count} scans solved"
        return {"converged": solved == count, "status": status, "scans": self.rows}
