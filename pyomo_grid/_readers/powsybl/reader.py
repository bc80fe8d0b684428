"""From a pypowsybl network to a `Network`."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np

from ..._errors import InputError, keeps_warnings, listed, unwarned, warn
from ..._flow.flow import case_outputs, scheduled
from ..._network.edits.links import received
from ..._network.physics.ac import Physics
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import Source
from ..._network.tables.unused import warn_of_ignored
from ..assembly import Parts, with_missing_voltages
from .branches import Branches
from .nodes import Nodes
from .slacks import choose_types
from .tables import table, unmodelled

_BASE_MVA = 100.0
_CLEARLY = 0.5  # of the setpoints' mismatch: stored positions and powers are taken below this
_STORED_POWERS = ((), ("sources",), ("sources", "loads"))
_SLIGHT = 0.01  # of the load: a mismatch that is no reason to leave the loads' setpoints
_NOTABLE = 0.01  # MW between a stored power and its setpoint


@keeps_warnings
def from_powsybl(network: Any) -> Network:
    """A pypowsybl network, with its stored state as the case's. `network` is left as it is."""
    if not hasattr(network, "get_bus_breaker_view_buses"):
        raise InputError(f"a pypowsybl network is needed, not a {type(network).__name__}")
    return converted(network, network.name or network.id, "the pypowsybl network", None)


def converted(theirs: Any, name: str, where: str, source: Source | None) -> Network:
    """Setpoints and the stored state can disagree; those that fit the stored voltages are taken."""
    per_unit, theirs.per_unit = theirs.per_unit, False
    try:
        best, least = None, np.inf
        # Only CGMES has a state with other loads. Elsewhere they were edited since the last flow.
        powers = _STORED_POWERS[: 2 + (theirs.source_format == "CGMES")]
        # A network that was never solved is exported with zeros, which fit its flat voltages.
        if not any(table(theirs, kind)["p"].abs().sum() for kind in ("generators", "loads")):
            powers = powers[:1]
        # CIM has half of a magnetising branch at each end; IIDM's own tools put it at the first.
        splits = (True,) if theirs.source_format == "CGMES" else (False, True)
        taps = (False, True) if _moved_taps(theirs) else (False,)
        for stored, split, solved in product(powers, splits, taps):
            if "loads" in stored and best and least < _SLIGHT * abs(best.load_mw) / _BASE_MVA:
                break
            reader = _Reader(theirs, solved, stored, split)
            with unwarned():
                net = reader.parts.network(name, where, source)
                net = with_missing_voltages(net, ~np.array(reader.nodes.has_voltage))
                error = mismatch(net) if any(reader.nodes.has_voltage) else 0.0
            if best is None or error < _CLEARLY * least:
                best, least, chosen = net, error, reader
            if least < 1e-3:
                break
        ignored = unmodelled(theirs) | {"the second kind of limit of": chosen.branches.limits.mixed}
    finally:
        theirs.per_unit = per_unit
    warn_of_ignored(where, ignored)
    if replaced := list(dict.fromkeys(chosen.replaced)):
        warn(
            f"{where}: the stored state fits the stored voltages better than the setpoints do, "
            f"and is taken in their place for {listed(replaced, 4)}"
        )
    assert best is not None
    links = best._equipment.dc_links
    if len(drooping := links["id"][links["droop"].notna()]):
        warn(
            f"{where}: the angle droop of DC line {listed(drooping, 4)} acts only in a power flow "
            "with controls"
        )
    return best.replace()


def _moved_taps(theirs: Any) -> list[str]:
    """The tap changers and shunts whose stored position is not their setpoint."""
    pairs = [
        *(
            table(theirs, f"{k}_tap_changers")[["tap", "solved_tap_position"]]
            for k in ("ratio", "phase")
        ),
        table(theirs, "shunt_compensators")[["section_count", "solved_section_count"]],
    ]
    return [k for p in pairs for k in p.index[np.abs(np.diff(p.to_numpy(float)))[:, 0] > 0]]


def mismatch(net: Network) -> float:
    grid, physics = net._grid, Physics(net._grid)
    x = physics.state(grid.case_vm, grid.case_va)
    off = physics.complex_powers(x)[1] - scheduled(physics, case_outputs(net), x)
    return float(np.abs(off.real).sum() + np.abs(off.imag[~grid.holds_voltage]).sum())


class _Reader:
    def __init__(
        self, theirs: Any, solved_taps: bool, stored: tuple[str, ...], split: bool
    ) -> None:
        self._theirs, self._stored = theirs, stored
        self.parts = Parts(_BASE_MVA)
        self.nodes = Nodes(theirs, self.parts)
        self.replaced = _moved_taps(theirs) if solved_taps else []
        self.branches = branches = Branches(theirs, self.parts, self.nodes, solved_taps, split)
        self._watching = branches.watching
        self._remote: list[Any] = []
        for name, row in self._rows("generators"):
            power = self._drawn(row, -complex(row["target_p"], np.nan_to_num(row["target_q"])))
            self._add_generator(
                name, row, self.nodes.terminal(row), -power, (row["min_p"], row["max_p"])
            )
        for name, row in self._rows("loads"):
            self._add_load(
                name, row, self._drawn(row, complex(row["p0"], row["q0"]), "loads"), "load"
            )
        for name, row in self._rows("batteries"):
            self._add_load(
                name, row, self._drawn(row, -complex(row["target_p"], row["target_q"])), "source"
            )
        for name, row in self._rows("static_var_compensators"):
            node = self.nodes.terminal(row)
            square = self.parts.bus_at(node)[c.BASE_KV] ** 2
            row["min_q"], row["max_q"] = row["b_min"] * square, row["b_max"] * square
            wanted = 1j * np.nan_to_num(row["target_q"]) * bool(row["regulating"])
            self._add_generator(name, row, node, -1j * self._drawn(row, wanted).imag, (0.0, 0.0))
            self.parts.records["generators"][-1]["svc"] = True
        self._add_boundaries(branches.boundaries)
        self._add_shunts(solved_taps)
        self._add_dc_links()
        self.nodes.finish()
        self._add_regulation()
        choose_types(theirs, self.parts, self.nodes)

    def _rows(self, kind: str) -> Any:
        return table(self._theirs, kind).iterrows()

    def _drawn(self, row: Any, setpoint: complex, kind: str = "sources") -> complex:
        stored, setpoint = complex(row["p"], row["q"]), complex(np.nan_to_num(setpoint))
        if kind not in self._stored or not np.isfinite(stored):
            return setpoint
        # The Mvar that hold a voltage are a result, and no setpoint.
        off = (stored - setpoint).real if row.get("holds_voltage") else stored - setpoint
        self.replaced += [row.name] * bool(abs(off) > _NOTABLE)
        return stored

    def _add_load(
        self, name: str, row: Any, drawn: complex, kind: str, node: int | None = None
    ) -> int:
        node = self.nodes.terminal(row) if node is None else node
        return self.parts.add(
            "loads", id=name, name=row["name"], kind=kind, node=node, p=drawn.real, q=drawn.imag
        )

    def _add_generator(
        self, name: str, row: Any, node: int, power: complex, p_range: tuple[float, float]
    ) -> None:
        bus = self.parts.bus_at(node)
        limits = [
            next(
                (
                    row[k]
                    for k in (f"{end}_q", f"{end}_q_at_target_p")
                    if abs(row.get(k, np.nan)) < 1e9
                ),
                far,
            )
            for end, far in (("min", -np.inf), ("max", np.inf))
        ]
        p_range = tuple(np.where(np.abs(p_range) < 1e9, p_range, (-np.inf, np.inf)))
        place = self.parts.add_generator(
            node, power, bus[c.VM], True, p_range, tuple(limits), id=name, name=row["name"]
        )
        if row["holds_voltage"] and row["target_v"] > 0:
            bus[c.BUS_TYPE] = c.PV
            self._remote.append((place, row.get("regulated_bus_id", ""), row["target_v"]))

    def _add_boundaries(self, boundaries: list[tuple[Any, int]]) -> None:
        generation = table(self._theirs, "boundary_lines_generation") if boundaries else None
        for row, node in boundaries:
            drawn = complex(row["p0"], row["q0"])
            if generation is not None and row.name in generation.index:
                own = generation.loc[row.name]
                drawn -= complex(*np.nan_to_num([own["target_p"], own["target_q"]]))
            self._add_load(
                f"{row.name} injection", row, complex(np.nan_to_num(drawn)), "boundary", node
            )

    def _add_shunts(self, solved: bool) -> None:
        theirs = self._theirs
        linear = table(theirs, "linear_shunt_compensator_sections")
        others = table(theirs, "non_linear_shunt_compensator_sections")
        for name, row in self._rows("shunt_compensators"):
            node = self.nodes.terminal(row)
            if name in linear.index:
                each = complex(linear.at[name, "g_per_section"], linear.at[name, "b_per_section"])
                steps = np.nan_to_num(each) * np.arange(row["max_section_count"] + 1)
            else:
                steps = np.append(
                    0, np.nan_to_num(others.loc[name, "g"]) + 1j * others.loc[name, "b"].to_numpy()
                )
            steps = steps * self.parts.bus_at(node)[c.BASE_KV] ** 2
            count = row["solved_section_count"] if solved else row["section_count"]
            now = steps[int(count if 0 <= count < len(steps) else row["section_count"])]
            names = {"id": name, "name": row["name"], "steps": tuple(sorted(steps.imag.tolist()))}
            place = self.parts.add("shunts", node=node, g=now.real, b=now.imag, **names)
            self._watching += [(self.parts.records["shunts"][place], row)] * bool(
                row["holds_voltage"]
            )

    def _add_dc_links(self) -> None:
        stations = dict(self._rows("vsc_converter_stations")) | dict(
            self._rows("lcc_converter_stations")
        )
        ranges = self._theirs.get_extensions("hvdcOperatorActivePowerRange")
        droops = self._theirs.get_extensions("hvdcAngleDroopActivePowerControl")
        for name, line in self._rows("hvdc_lines"):
            ends = [stations[line[f"converter_station{k}_id"]] for k in (1, 2)]
            rectifier = int("SIDE_1_INVERTER" in line["converters_mode"])
            sent = line["target_p"] * (line["connected1"] and line["connected2"])
            shares = [end["loss_factor"] / 100 for end in ends]
            link = {"from_loss": shares[0], "to_loss": shares[1]}
            link["line_loss"] = line["r"] / line["nominal_v"] ** 2
            given = received(sent, shares[rectifier], shares[1 - rectifier], link["line_loss"])
            if name in droops.index and droops.at[name, "enabled"]:
                link |= {"droop": droops.at[name, "droop"], "p0": droops.at[name, "p0"]}
            rows = []
            for k, end in enumerate(ends):
                power, factor = sent if k == rectifier else -given, end.get("power_factor")
                if "droop" in link:
                    power = self._drawn(end, power).real
                reactive = abs(power) * np.tan(np.arccos(abs(factor))) if factor else 0.0
                rows.append(self._add_load(end.name, end, complex(power, reactive), "dc"))
                if factor is None:
                    node, mvar = (
                        self.parts.records["loads"][rows[-1]]["node"],
                        1j * np.nan_to_num(end["target_q"]),
                    )
                    self._add_generator(f"{end.name} control", end, node, mvar, (0.0, 0.0))
            limits = {"min_mw": -line["max_p"], "max_mw": line["max_p"]}
            if name in ranges.index:
                limits["max_mw"] = min(line["max_p"], ranges.at[name, "opr_from_cs1_to_cs2"])
                limits["min_mw"] = -min(line["max_p"], ranges.at[name, "opr_from_cs2_to_cs1"])
            self.parts.add(
                "dc_links",
                id=name,
                name=line["name"],
                from_load=rows[0],
                to_load=rows[1],
                **limits,
                **link,
            )

    def _add_regulation(self) -> None:
        parts, numbers = self.parts, self.nodes.number_of
        keys = self._theirs.get_extensions("coordinatedReactiveControl")["q_percent"]
        shares: dict[float, float] = defaultdict(float)  # a plant's is the sum of its units'
        for place, *_ in self._remote:
            shares[parts.gen[place][c.GEN_BUS]] += keys.get(
                parts.records["generators"][place]["id"], 0
            )
        for place, watched, kv in self._remote:
            own = int(parts.gen[place][c.GEN_BUS])
            number = numbers.get(watched, own)
            setpoint = kv / parts.bus[number - 1][c.BASE_KV]
            parts.records["generators"][place] |= {
                "regulated_bus": -1 if number == own else number,
                "setpoint": setpoint,
                "share": shares[own] or np.nan,
            }
            if not self.nodes.has_voltage[own - 1]:
                parts.gen[place][c.VG] = setpoint
        for record, row in self._watching:
            if (number := numbers.get(row["regulating_bus_id"], 0)) and row["target_v"] > 0:
                half, base = (
                    np.nan_to_num(row["target_deadband"]) / 2,
                    parts.bus[number - 1][c.BASE_KV],
                )
                record |= {
                    "regulated_bus": number,
                    "low": (row["target_v"] - half) / base,
                    "high": (row["target_v"] + half) / base,
                }
