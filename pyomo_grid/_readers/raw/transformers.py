"""Transformers of two and three windings, in the codes that RAW has for their data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._network.tables import columns as c
from ..._network.tables.ratings import CURRENTS, PLAIN
from ..assembly import Parts
from .records import Record, Sections

_MOST_STEPS = 999


def corrections(raw: Sections) -> dict[int, tuple[Any, Any]]:
    """Each table's ratios or angles, and the factors of the impedance there."""
    tables, width = {}, 3 if raw.version >= 34 else 2
    for record in raw.sections["correction"]:
        cells = [line.number(k) for line in (record, *record.more) for k in range(len(line.cells))]
        points = np.array(cells[1:] + [0.0] * (-(len(cells) - 1) % width)).reshape(-1, width)
        factors = points[:, 1] + 1j * (points[:, 2] if width == 3 else 0)
        if (used := factors != 0).any():
            order = np.argsort(points[used, 0])
            tables[record.whole(0)] = points[used, 0][order], factors[used][order]
    return tables


def ratings(record: Record, are_currents: bool) -> dict[str, Any]:
    """As arguments of `Parts.add_branch`. A current is given as MVA at the base voltage."""
    rates = tuple(record.number(f"RATE{k}") for k in (1, 2, 3))
    return {"ratings": rates, "limits": CURRENTS if are_currents and any(rates) else PLAIN}


def _control(winding: Record) -> dict[str, Any]:
    """As columns of `taps`. A flow is that into the winding, at its own bus."""
    code, bus = winding.whole("COD"), abs(winding.whole("CONT"))
    low, high = winding.number("VMI", 0.9), winding.number("VMA", 1.1)
    if code in (2, 3):
        return {"flow": "q" if code == 2 else "p", "min_flow": low, "max_flow": high}
    return {"regulated_bus": bus, "low": low, "high": high} if code == 1 and bus else {}


class Transformer:
    """Each winding's ratio is in per unit of its bus's base, and impedances on the case's base."""

    def __init__(
        self, parts: Parts, record: Record, nodes: list[int], tables: Any, by_current: bool
    ) -> None:
        self._by_current = by_current
        self._parts, self._record, self._nodes, self._tables = parts, record, nodes, tables
        self._data, *self._windings = record.more
        self._kv = [parts.bus_at(node)[c.BASE_KV] for node in nodes]
        self._codes = {name: record.whole(name, 1) for name in ("CW", "CZ", "CM")}
        for name, most in (("CW", 3), ("CZ", 3), ("CM", 2)):
            if not 1 <= self._codes[name] <= most:
                raise record.error(f"{name} must be 1 to {most}, not {self._codes[name]}")

    def add(self, label: str, add_star: Callable[[tuple[float, float], bool], int]) -> list[int]:
        """Returns the rows of its branches."""
        record, status = self._record, self._record.whole("STAT", 1)
        names = {"id": label, "name": record.text("NAME")}
        if len(self._nodes) == 2:
            return [
                self._add_winding(
                    0, self._nodes[1], self._impedance(1), self._ratio(1), status != 0, names
                )
            ]
        z12, z23, z31 = (self._impedance(k) for k in (1, 2, 3))
        legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        dead = [self._parts.bus_at(node)[c.BUS_TYPE] == c.ISOLATED for node in self._nodes]
        on = [status not in (0, out) for out in (4, 2, 3)]
        is_live = any(a and not b for a, b in zip(on, dead, strict=True))
        star, rows = add_star((self._data.number("VM", 1.0), self._data.number("VA")), is_live), []
        for k, leg in enumerate(legs):
            own = {key: text and f"{text} winding {k + 1}" for key, text in names.items()}
            # A leg's impedance may cancel to nothing, which its ratio does not allow.
            leg = leg if abs(leg) > 1e-6 else 1e-6j
            rows.append(
                self._add_winding(k, star, leg, 1.0, on[k], own | {"whole": label, "leg": k + 1})
            )
        return rows

    def _add_winding(
        self, k: int, to_node: int, impedance: complex, far: float, on: bool, names: dict[str, Any]
    ) -> int:
        winding, parts = self._windings[k], self._parts
        ratio, angle, code = self._ratio(k), winding.number("ANG"), winding.whole("COD")
        shifts = abs(code) in (3, 5)

        def corrected(ratios: Any, angles: Any) -> Any:
            if not (table := winding.whole("TAB")):
                return impedance * far**2 + 0 * ratios
            if table not in self._tables:
                raise winding.error(f"there is no impedance correction table {table}")
            points, factors = self._tables[table]
            by_angle = shifts or points[0] < 0.5 or points[-1] > 1.5
            return impedance * far**2 * np.interp(angles if by_angle else ratios, points, factors)

        # The magnetising admittance is at the bus, and our shunt behind the ratio.
        shunt = self._magnetising() * (ratio / far) ** 2 * (k == 0)
        row = parts.add_branch(
            (self._nodes[k], to_node),
            complex(corrected(ratio, angle)),
            (shunt, 0j),
            (ratio / far, angle),
            on=on,
            **ratings(winding, self._by_current),
            line=self._record.line,
            **names,
        )
        count = winding.whole("NTP", 33)
        if 2 <= count <= _MOST_STEPS and winding.text("RMA") and winding.text("RMI"):
            ends = winding.number("RMI"), winding.number("RMA")
            low, high = ends if shifts else [self._in_per_unit(k, end) for end in ends]
            span = np.linspace(low, high, count)
            ratios, angles = (ratio + 0 * span, span) if shifts else (span, angle + 0 * span)
            steps = zip(
                ratios.tolist(), angles.tolist(), corrected(ratios, angles).tolist(), strict=True
            )
            for step, (n, shift, z) in enumerate(steps, 1):
                parts.add(
                    "tap_steps",
                    branch=row + 1,
                    step=step,
                    ratio=n / far,
                    shift=shift,
                    r=z.real,
                    x=z.imag,
                )
            parts.add(
                "taps", branch=row + 1, moves="shift" if shifts else "ratio", **_control(winding)
            )
        return row

    def _ratio(self, k: int) -> float:
        default = self._kv[k] if self._codes["CW"] == 2 else 1.0
        if not (ratio := self._in_per_unit(k, self._windings[k].number("WINDV", default))) > 1e-6:
            raise self._windings[k].error("the winding's ratio must be positive")
        return ratio

    def _in_per_unit(self, k: int, value: float) -> float:
        if self._codes["CW"] == 2 and not self._kv[k] > 0:
            raise self._windings[k].error("the ratio is in kV, and its bus has no base voltage")
        return value * {1: 1.0, 2: 1 / (self._kv[k] or 1.0), 3: self._nominal(k)}[self._codes["CW"]]

    def _nominal(self, k: int) -> float:
        nominal = self._windings[k].number("NOMV")
        return nominal / self._kv[k] if nominal > 0 and self._kv[k] > 0 else 1.0

    def _own_base(self, pair: int) -> float:
        if not (base := self._data.number(f"SBASE{pair}", self._parts.base_mva)) > 0:
            raise self._data.error("the winding's MVA base must be positive")
        return base

    def _impedance(self, pair: int) -> complex:
        r, x = self._data.number(f"R{pair}"), self._data.number(f"X{pair}", None)
        if self._codes["CZ"] == 1:
            return complex(r, x)
        base = self._own_base(pair)
        if self._codes["CZ"] == 3:  # the load loss in watts, and the impedance's size
            r = r / 1e6 / base
            if abs(r) > abs(x):
                raise self._data.error("the load loss is more than the impedance allows")
            x = np.copysign(np.sqrt(x * x - r * r), x)
        return complex(r, x) * self._parts.base_mva / base

    def _magnetising(self) -> complex:
        given = self._record.pair("MAG1", "MAG2")
        if self._codes["CM"] == 1:
            return given
        # The no-load loss in watts, and the exciting current at the winding's own base.
        base = self._parts.base_mva
        g, size = given.real / 1e6 / base, given.imag * self._own_base(1) / base
        return complex(g, -np.sqrt(max(size * size - g * g, 0.0))) / self._nominal(0) ** 2
