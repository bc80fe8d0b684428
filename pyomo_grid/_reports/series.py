"""What is kept of a series of estimates, to show the day at a glance."""

from collections import defaultdict
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.health import FIELDS, Records
from .._estimation.result import Estimate
from .._meters.kinds import IS_SETTING
from .._meters.measurements import Measurements
from .._network.tables.case import Network
from .sheets import cell_text


def own_units(result: Estimate) -> pd.DataFrame:
    """By id: a meter's `unit`, and the `factor` from it, with the meter's sign, to ours."""
    given = getattr(result._readings, "given", None)
    if not isinstance(given, Measurements):
        return pd.DataFrame(columns=["unit", "factor"])
    table = pd.DataFrame({"id": given.ids, "unit": given._unit, "factor": given._factor})
    # An id that stands for several units is shown in ours.
    return table.drop_duplicates().drop_duplicates("id", keep=False).set_index("id")


class Day:
    """Add every estimate, then read. It keeps a row for each scan, and none of their tables."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rows: list[dict[str, Any]] = []
        self.wrong_in: dict[str, list[int]] = defaultdict(list)  # by meter, its scans' places
        self.misfits = 0  # scans that failed the chi-square test
        self._records = Records()
        self._last: Estimate | None = None  # it lists every meter so far, the silent ones too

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
        self._last = result if result.converged else self._last
        self.misfits += bool(
            result.converged and result.chi_square and not result.chi_square.passed
        )

    @cached_property
    def scans(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)

    @cached_property
    def health(self) -> pd.DataFrame:
        table, dead = self._records.table(), self._dead()
        return pd.concat([table, dead]) if len(dead) else table

    def _dead(self) -> pd.DataFrame:
        """The meters that gave no value in any scan that was solved."""
        records, readings = self._records, self._last and self._last._readings
        if not (readings and isinstance(readings.given, Measurements)):
            return pd.DataFrame()
        given, forecasts = readings.given, len(readings.meters) - readings.count
        at = records._places(readings.net, given)
        is_dead = (records.sums[FIELDS.index("read"), at] == 0) & ~given._listed()
        is_dead &= ~IS_SETTING[given.kind] & (np.arange(len(given)) < len(given) - forecasts)
        counts = {"scans": 0, "bad": 0, "silent": records.scans}
        dead = records.sites.iloc[at[is_dead]].assign(**counts, fault="dead", size=np.nan)
        return dead.set_index("id")

    @cached_property
    def own_units(self) -> pd.DataFrame:
        return own_units(self._last) if self._last else pd.DataFrame(columns=["unit", "factor"])

    @cached_property
    def times(self) -> list[str]:
        """Each scan's label, without the date and the seconds where they say nothing."""
        labels = self.scans["scan"].tolist()
        if not all(isinstance(label, datetime) for label in labels):
            return [cell_text(label) for label in labels]
        date = "%d %b " * (labels[-1] - labels[0] >= timedelta(1))
        if any(label.microsecond for label in labels):
            return [label.strftime(f"{date}%H:%M:%S.%f")[:-3] for label in labels]
        seconds = ":%S" * any(label.second for label in labels)
        return [label.strftime(f"{date}%H:%M{seconds}") for label in labels]

    def spans(self, meter: str) -> list[tuple[int, int]]:
        """The first and last scan of each stretch in which a meter was wrong."""
        if meter not in self.wrong_in:
            return []
        at = np.unique(self.wrong_in[meter])
        return [(run[0], run[-1]) for run in np.split(at, np.flatnonzero(np.diff(at) > 1) + 1)]

    def span_text(self, span: tuple[int, int]) -> str:
        return " to ".join(self.times[k] for k in dict.fromkeys(span))

    @cached_property
    def to_repair(self) -> pd.DataFrame:
        """The meters at fault, those that were wrong most often first, and so the dead last."""
        faulty = self.health[self.health["fault"] != ""]
        return faulty.iloc[np.lexsort([faulty["fault"] == "erratic", -faulty["bad"]])]

    def summary(self) -> dict[str, Any]:
        solved, count = int(self.scans["converged"].sum()), len(self.rows)
        status = f"{solved} of {count} scans solved"
        return {"converged": solved == count, "status": status, "scans": self.rows}
