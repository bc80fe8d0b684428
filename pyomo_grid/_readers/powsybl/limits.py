"""pypowsybl's loading limits, as rates A, B and C that keep their kind."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..._network.tables.fields import CURRENT, MVA, MW
from ..._network.tables.ratings import PLAIN
from .tables import table as table_of

_KINDS = {"APPARENT_POWER": MVA, "CURRENT": CURRENT, "ACTIVE_POWER": MW}


class Limits:
    """Rate A is the permanent limit, B the temporary one that lasts longest, and C the shortest.

    An end keeps one kind, the tightest at nominal voltage. `mixed` names what had more.
    """

    def __init__(self, theirs: Any) -> None:
        table = table_of(theirs, "loading_limits").reset_index()
        table = table[(table["value"] > 0) & (table["value"] < 1e9)]
        self._found: dict[tuple[str, str], dict[int, dict[int, float]]] = defaultdict(dict)
        self.mixed: list[str] = []
        columns = "element_id", "side", "type", "acceptable_duration", "value"
        for name, side, kind, seconds, value in zip(*(table[k] for k in columns), strict=True):
            self._found[name, side].setdefault(_KINDS[kind], {})[seconds] = value

    def of(self, name: str, *ends: tuple[str, float]) -> dict[str, Any]:
        """As arguments of `Parts.add_branch`, from each rated end's side and kV."""
        kinds, sizes = [MVA, MVA], np.zeros((3, 2))
        for k, (side, kv) in enumerate(ends):
            own = self._found.get((name, side)) or self._found.get((name, "NONE"), {})
            scales = {kind: np.sqrt(3) * kv / 1e3 if kind == CURRENT else 1.0 for kind in own}
            if permanent := {kind: v[-1] * scales[kind] for kind, v in own.items() if -1 in v}:
                kinds[k] = kind = min(permanent, key=permanent.__getitem__)
                times = sorted(set(own[kind]) - {-1}) or [-1]
                sizes[:, k] = [own[kind][t] * scales[kind] for t in (-1, times[-1], times[0])]
                self.mixed += [name] * (len(own) > 1 and self.mixed[-1:] != [name])
        if not sizes.any():
            return {"limits": PLAIN}
        rates = np.where(sizes > 0, sizes, np.inf).min(axis=1)
        limits = (*kinds, *(sizes / rates[:, None]).ravel().tolist())
        rates[1:] *= (sizes[1:] != sizes[0]).any(axis=1)
        return {"ratings": tuple(rates.tolist()), "limits": limits}
