"""Finding what the `equipment` column names."""

from collections import defaultdict
from typing import NamedTuple

from ..._errors import listed
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import ADDRESSED

_DEVICES = "generators", "loads", "shunts"
# For each kind of meter, what it can be on.
_PLACES = {
    "voltage": ("buses", "nodes", *_DEVICES, "branches", "switches"),
    "injection": (*_DEVICES, "buses", "nodes"),
    "flow": ("branches", "switches"),
    "power": ("branches", "switches", *_DEVICES, "buses", "nodes"),
    "tap": ("branches",),
    # What a schedule's tables can name.
    "load": ("loads", "buses"),
    "generator": ("generators", "loads", "buses"),
}


class Named(NamedTuple):
    table: str
    row: int


class Names:
    """Ids come first, then the names of results, then names whatever their case and spacing."""

    def __init__(self, net: Network) -> None:
        self._net, self.equipment = net, net._equipment
        self._tiers: list[dict[str, list[Named]]] = [defaultdict(list) for _ in range(3)]
        for name in ADDRESSED:
            frame, labels = getattr(self.equipment, name), self.equipment._labels(name)
            wholes = frame["whole"] if name == "branches" else [""] * len(frame)
            for row, texts in enumerate(
                zip(frame["id"], labels, frame["name"], wholes, strict=True)
            ):
                item, (own, label, plain, whole) = Named(name, row), texts
                family = plain.rsplit(" winding ", 1)[0] if whole else ""
                keys = {own, whole}, {label}, {_loose(text) for text in (*texts, family)}
                for tier, texts_there in zip(self._tiers, keys, strict=True):
                    for text in texts_there - {""}:
                        tier[text].append(item)

    @staticmethod
    def of(net: Network) -> "Names":
        if "_names" not in vars(net._equipment):
            vars(net._equipment)["_names"] = Names(net)
        return vars(net._equipment)["_names"]

    def find(self, text: str, place: str, bus: float, leg: int, has_side: bool) -> Named:
        """Raises LookupError with the cause. A `bus` or a winding's number narrows the choice."""
        tiers = [
            tier.get(key, [])
            for tier, key in zip(self._tiers, (text, text, _loose(text)), strict=True)
        ]
        allowed = _PLACES[place]
        if not (
            found := next(
                filter(None, ([n for n in tier if n.table in allowed] for tier in tiers)), []
            )
        ):
            if any(tiers):
                raise LookupError(
                    f"{text!r} is one of the {next(filter(None, tiers))[0].table}, "
                    "which have no such reading"
                )
            raise LookupError(f"the case has no equipment {text!r}")
        legs = self.equipment.branches["leg"].to_numpy()
        for fits in (
            lambda n: n.table == "branches" and bus in self._net.branch[n.row, [c.F_BUS, c.T_BUS]],
            lambda n: n.table == "branches" and 0 < legs[n.row] == leg,
            lambda n: place == "power" and (n.table in _PLACES["flow"]) == has_side,
            lambda n: place == "voltage" and n.table == "buses",
            lambda n: place in ("load", "generator") and n.table == allowed[0],
            lambda n: n.table != "nodes",
        ):
            found = [n for n in found if fits(n)] or found if len(found) > 1 else found
        if len(found) > 1:
            ids = (repr(getattr(self.equipment, n.table)["id"][n.row]) for n in found)
            raise LookupError(f"{text!r} could be {listed(ids, 4)}; use one of these ids")
        return found[0]


def _loose(text: str) -> str:
    return " ".join(text.casefold().split()).lstrip("_#")
