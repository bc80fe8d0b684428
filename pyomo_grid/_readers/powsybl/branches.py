"""Lines, transformers and boundary lines of a pypowsybl network, in per unit."""

from typing import Any

import numpy as np

from ..._network.tables import columns as c
from ..assembly import Parts
from .limits import Limits
from .nodes import Nodes
from .tables import table as rows_of

_SIDES = "ONE", "TWO", "THREE"


class Branches:
    """With `solved`, taps stand where the stored state has them, and else at their setpoints."""

    def __init__(self, theirs: Any, parts: Parts, nodes: Nodes, solved: bool, split: bool) -> None:
        self._shares = np.array([0.5, 0.5] if split else [1.0, 0.0])  # of a magnetising branch
        self._parts, self._nodes, self._solved = parts, nodes, solved
        self.limits = Limits(theirs)
        self._changers = {
            moves: (
                {
                    (k, row["side"]): row
                    for k, row in rows_of(theirs, f"{kind}_tap_changers").iterrows()
                },
                dict(
                    iter(
                        rows_of(theirs, f"{kind}_tap_changer_steps")
                        .reset_index()
                        .groupby(["id", "side"])
                    )
                ),
            )
            for moves, kind in (("ratio", "ratio"), ("shift", "phase"))
        }
        self.watching: list[tuple[dict[str, Any], Any]] = []
        for name, row in rows_of(theirs, "lines").iterrows():
            ends = nodes.terminal(row, "1"), nodes.terminal(row, "2")
            shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
            self._add(
                ends,
                complex(row["r"], row["x"]),
                shunts,
                self._rating(name, ends),
                id=name,
                name=row["name"],
            )
        for name, row in rows_of(theirs, "2_windings_transformers").iterrows():
            ends = nodes.terminal(row, "1"), nodes.terminal(row, "2")
            ratio, names = row["rated_u2"] / row["rated_u1"], {"id": name, "name": row["name"]}
            self._add_winding(row, "", ends, ratio, self._rating(name, ends), **names)
        for name, row in rows_of(theirs, "3_windings_transformers").iterrows():
            label = row["name"] or name
            star = nodes.lone_bus(
                row["voltage_level1_id"],
                kv=row["rated_u0"],
                id=f"{name} star",
                name=f"{label} star",
            )
            for k in (1, 2, 3):
                ends = nodes.terminal(row, str(k)), star
                names = {
                    "id": f"{name} winding {k}",
                    "name": f"{label} winding {k}",
                    "whole": name,
                    "leg": k,
                }
                rating = self._rating(name, ends[:1], k - 1)
                self._add_winding(
                    row, str(k), ends, row["rated_u0"] / row[f"rated_u{k}"], rating, **names
                )
        self.boundaries = self._add_boundary_lines(theirs)

    def _add_boundary_lines(self, theirs: Any) -> list[tuple[Any, int]]:
        """Returns those without a partner, with the node at their far end."""
        meeting: dict[str, int] = {}
        unpaired = []
        for name, row in rows_of(theirs, "boundary_lines").iterrows():
            near, tie = self._nodes.terminal(row), row["tie_line_id"] if row["paired"] else ""
            if (far := meeting.get(tie or name)) is None:
                names = {"id": f"{tie or name} boundary", "name": row["pairing_key"]}
                # The boundary is somewhere outside the substation.
                far = self._nodes.lone_bus(row["voltage_level_id"], position=None, **names)
                meeting[tie or name] = far
            shunt, names = complex(row["g"], row["b"]), {"id": name, "name": row["name"]}
            shunts = shunt / 2, shunt / 2
            if not tie:
                shunts = shunt, 0j
                unpaired.append((row, far))
            rating = self._rating(name, (near,))
            self._add((near, far), complex(row["r"], row["x"]), shunts, rating, whole=tie, **names)
        return unpaired

    def _add(
        self,
        ends: tuple[int, int],
        ohms: complex,
        siemens: tuple[complex, complex],
        rating: dict[str, Any],
        turn: complex = 1,
        **names: Any,
    ) -> int:
        """`turn` multiplies the first end's voltage, and the impedance lies behind it."""
        first, second = (self._parts.bus_at(end)[c.BASE_KV] for end in ends)
        base, ratio = second**2 / self._parts.base_mva, second / (first * abs(turn))
        is_plain = abs(ratio - 1) < 1e-12 and turn.imag == 0
        # Only a plain line can be without impedance.
        impedance = ohms / base if is_plain or abs(ohms / base) > 1e-6 else 1e-6j
        return self._parts.add_branch(
            ends,
            impedance,
            (siemens[0] * base, siemens[1] * base),
            (0.0, 0.0) if is_plain else (ratio, -float(np.angle(turn, deg=True))),
            on=self._parts.bus_at(ends[0]) is not self._parts.bus_at(ends[1]),
            **rating,
            **names,
        )

    def _add_winding(
        self,
        row: Any,
        k: str,
        ends: tuple[int, int],
        ratio: float,
        rating: dict[str, Any],
        **names: Any,
    ) -> None:
        key, found = (row.name, _SIDES[int(k) - 1] if k else ""), {}
        for moves, (changers, steps) in self._changers.items():
            if key in changers:
                changer, table = changers[key], steps[key].set_index("position")
                position = changer["solved_tap_position"] if self._solved else changer["tap"]
                turns = table["rho"] * np.exp(1j * np.radians(table.get("alpha", 0.0)))
                factors = (1 + table[["r", "x", "g", "b"]] / 100).assign(turn=turns)
                found[moves] = (
                    changer,
                    factors,
                    position if position in table.index else changer["tap"],
                )
        nominal = np.array([row[f"{name}{k}"] for name in "rxgb"] + [ratio], complex)
        now = nominal * np.prod(
            [factors.loc[at].to_numpy(complex) for _, factors, at in found.values()] or [1], axis=0
        )
        r, x, g, b = now[:4].real
        place = self._add(
            ends,
            complex(r, x),
            tuple(complex(g, b) * self._shares),
            rating,
            complex(now[4]),
            **names,
        )
        # Of two tap changers on one winding, the phase shifter's steps are kept.
        for moves, (changer, factors, at) in list(found.items())[-1:]:
            branch, change = self._parts.branch[place], factors / factors.loc[at]
            for step, (r, x, _, _, turn) in zip(
                change.index, change.to_numpy(complex), strict=True
            ):
                self._parts.add(
                    "tap_steps",
                    branch=place + 1,
                    step=step,
                    ratio=(branch[c.TAP] or 1.0) / abs(turn),
                    shift=branch[c.SHIFT] - np.angle(turn, deg=True),
                    r=branch[c.BR_R] * np.nan_to_num(r.real, nan=1.0),
                    x=branch[c.BR_X] * np.nan_to_num(x.real, nan=1.0),
                )
            tap = self._parts.records["taps"][
                self._parts.add("taps", branch=place + 1, moves=moves)
            ]
            self.watching += [(tap, changer)] * bool(changer["holds_voltage"])
            if changer["flow"]:
                middle, half = (
                    changer["regulation_value"],
                    np.nan_to_num(changer["target_deadband"]) / 2,
                )
                side = "to" if not k and changer["regulated_side"] == "TWO" else "from"
                tap |= {"flow": changer["flow"], "flow_side": side}
                tap |= {"min_flow": middle - half, "max_flow": middle + half}

    def _rating(self, name: str, ends: tuple[int, ...], first: int = 0) -> dict[str, Any]:
        kvs = (self._parts.bus_at(end)[c.BASE_KV] for end in ends)
        return self.limits.of(name, *zip(_SIDES[first:], kvs, strict=False))
