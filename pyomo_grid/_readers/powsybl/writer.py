"""A network's setpoints and state, written into the CGMES model that it came from."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import warn
from ..._flow.flow import case_state
from ..._network.physics.ac import Physics
from ..._network.tables import columns as c
from ..._network.tables.case import Network
from ..._network.tables.equipment import TERMINAL, Source
from .files import load, profiles_of, zipped
from .reader import mismatch
from .tables import table

_SOLVED = 1e-4  # per unit for each bus: with more mismatch, the voltages give no flows
_TARGETS = ["target_p", "local_target_q"]
_MODES = ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]
_BRANCHES = {"lines": "12", "2_windings_transformers": "12", "3_windings_transformers": "123"}
_BRANCHES |= {"boundary_lines": " "}


def cgmes_bytes(net: Network, source: Source, where: str) -> bytes:
    """The model's archive, with new SSH, TP and SV profiles in the place of its own."""
    writer = _Writer(net, load(source, where))
    key, replaced = "iidm.export.cgmes.profiles", rb"Topology|StateVariables"
    try:
        written = writer.theirs.save_to_binary_buffer("CGMES", {key: "SSH,TP,SV"})
        replaced += rb"|SteadyStateHypothesis"
    except Exception as error:  # its own type, for a control that it cannot describe
        warn(f"{where}: the old SSH profile is kept, since no new one could be made ({error})")
        written = writer.theirs.save_to_binary_buffer("CGMES", {key: "TP,SV"})
    with zipfile.ZipFile(io.BytesIO(source.data)) as old, zipfile.ZipFile(written) as new:
        files = {name: old.read(name) for name in old.namelist()}
        files = {name: data for name, data in files.items() if not _is_one_of(replaced, data)}
        stem = re.sub(r"[^\w-]", "_", net.name)
        for name in new.namelist():
            files[f"{stem}_{name.rsplit('_', 1)[-1]}"] = writer.patched(new.read(name))
    return zipped(files)


def _is_one_of(kinds: bytes, data: bytes) -> bool:
    profiles = profiles_of(data)
    return bool(re.search(kinds, profiles)) and b"Boundary" not in profiles


class _Writer:
    def __init__(self, net: Network, theirs: Any) -> None:
        self._net, self._equipment, self.theirs = net, net._equipment, theirs
        self._positions: dict[bytes, int] = {}
        self._disconnected: set[bytes] = set()  # terminals
        aliases = theirs.get_aliases()
        keys = zip(aliases.index, aliases["alias_type"], strict=True)
        self._aliases = dict(zip(keys, aliases["alias"], strict=True))
        switches = self._equipment.switches.set_index("id")["closed"]
        self._update("switches", pd.DataFrame({"open": ~switches}))
        self._terminals = switches[switches.index.astype(str).str.contains(TERMINAL)]
        ends = self._branches()
        self._injections()
        self._links()
        self._shunts()
        self._taps()
        self._voltages(ends)

    def _ids(self, kind: str) -> pd.Index:
        return getattr(self.theirs, f"get_{kind}")(attributes=[]).index

    def _update(self, kind: str, values: pd.DataFrame) -> None:
        """Those of the rows that are of this kind."""
        if len(mine := values[values.index.isin(self._ids(kind))]):
            getattr(self.theirs, f"update_{kind}")(mine.rename_axis("id"))

    def _connect(self, kind: str, side: str, on: pd.Series) -> None:
        """Among nodes and breakers pypowsybl would work the breakers, so there we edit the text."""
        column = f"connected{side}"
        now = getattr(self.theirs, f"get_{kind}")(attributes=[column, f"node{side}"])
        now = now[now.index.isin(on.index)]
        on = on[now.index].astype(bool)
        terminals = self._terminals.reindex(now.index.astype(str) + f"{TERMINAL}{side}")
        wanted = on & (terminals.to_numpy(float) != 0)
        has_nodes = now[f"node{side}"] >= 0
        self._update(kind, wanted[(wanted != now[column]) & ~has_nodes].to_frame(column))
        for name in now.index[has_nodes & ~on]:
            for key in (f"CGMES.Terminal{side or 1}", "CGMES.Terminal"):
                self._disconnected.add(_key(self._aliases.get((name, key), "")))

    def _branches(self) -> list[tuple[str, str, pd.Series]]:
        """Returns our nodes at each side of each kind of branch."""
        net, grid, found = self._net, self._net._grid, []
        flows = np.full((2, len(net.branch)), complex(np.nan, np.nan))
        if mismatch(net) < _SOLVED * grid.buses:
            physics = Physics(grid)
            powers = physics.complex_powers(physics.state(grid.case_vm, grid.case_va))[0]
            flows[:, net.branch[:, c.BR_STATUS] <= 0] = 0.0
            flows[:, grid.branch_rows] = powers.reshape(2, -1) * net.base_mva
        ours = self._equipment.branches.assign(on=net.branch[:, c.BR_STATUS] > 0)
        # One whose ends are at one bus is off here, though nobody has opened it.
        ours["on"] |= net.branch[:, c.F_BUS] == net.branch[:, c.T_BUS]
        for kind, sides in _BRANCHES.items():
            for k, side in enumerate(map(str.strip, sides)):
                is_leg = len(sides) == 3
                rows, end = ours[ours["leg"] == (k + 1) * is_leg], k * (not is_leg)
                mine, power = rows.set_index("whole" if is_leg else "id"), flows[end, rows.index]
                self._connect(kind, side, mine["on"])
                columns = {f"p{side}": power.real, f"q{side}": power.imag}
                self._update(kind, pd.DataFrame(columns, mine.index))
                found.append((kind, side, mine["to_node" if end else "from_node"]))
        return found

    def _injections(self) -> None:
        net, wiring, equipment = self._net, self._net._wiring, self._equipment
        ids = np.append(equipment.generators["id"], equipment.loads["id"])
        drawn = -wiring.schedule[: len(ids)]
        on = pd.Series(np.append(net.gen[:, c.GEN_STATUS] > 0, equipment.loads["in_service"]), ids)
        state = pd.DataFrame({"p": drawn.real, "q": drawn.imag}, ids)
        live = state[wiring.is_live[: len(ids)]]
        taken, given = live.set_axis(["p0", "q0"], axis=1), -live.set_axis(_TARGETS, axis=1)
        for kind, setpoints in (
            ("loads", taken),
            ("generators", given),
            ("batteries", given),
            ("static_var_compensators", given.iloc[:, 1:]),
        ):
            self._connect(kind, "", on)
            self._update(kind, state)
            self._update(kind, setpoints)
        boundary = taken[taken.index.str.endswith(" injection")]
        boundary.index = boundary.index.str.removesuffix(" injection")
        generating = self.theirs.get_boundary_lines_generation().index
        self._update("boundary_lines", boundary[~boundary.index.isin(generating)])
        units = equipment.generators.assign(bus=net.gen[:, c.GEN_BUS]).set_index("id")
        watched = np.where(units["regulated_bus"] < 0, units["bus"], units["regulated_bus"])
        volts = (units["setpoint"] * net.bus[net._rows_of(watched), c.BASE_KV]).dropna()
        for kind in ("generators", "static_var_compensators"):
            theirs = table(self.theirs, kind)
            is_remote = volts.index.isin(theirs.index[theirs["regulation_value"].notna()])
            self._update(kind, volts[is_remote].to_frame("regulation_value"))
            self._update(kind, volts[~is_remote].to_frame("local_target_v"))

    def _links(self) -> None:
        """What each rectifier takes, which is 0 for a link that has stopped."""
        links, wiring = self._equipment.dc_links, self._net._wiring
        ends = wiring.device_of_load(links[["from_load", "to_load"]].to_numpy(int))
        drawn = -wiring.schedule[ends].real * wiring.is_live[ends].all(axis=1, keepdims=True)
        modes = np.array(_MODES)[drawn.argmax(axis=1)]
        values = pd.DataFrame(
            {"target_p": drawn.max(axis=1), "converters_mode": modes}, links["id"]
        )
        self._update("hvdc_lines", values)
        ids = self._equipment.loads["id"].to_numpy()[ends.ravel() - len(self._net.gen)]
        for kind in ("vsc", "lcc"):
            self._update(f"{kind}_converter_stations", pd.DataFrame({"p": drawn.ravel()}, ids))

    def _shunts(self) -> None:
        ours = self._equipment.shunts.set_index("id")
        self._connect("shunt_compensators", "", ours["in_service"])
        # Steps are in rising order, and sections count from the one that gives nothing.
        counts = {
            name: abs(int(np.abs(np.subtract(steps, b)).argmin() - np.abs(steps).argmin()))
            for name, steps, b in zip(ours.index, ours["steps"], ours["b"], strict=True)
            if steps
        }
        self._positions |= {_key(name): count for name, count in counts.items()}
        self._update("shunt_compensators", pd.Series(counts, dtype=int).to_frame("section_count"))

    def _taps(self) -> None:
        """Each tap changer at the step nearest the network's."""
        net, steps, branches = self._net, self._equipment.tap_steps, self._equipment.branches
        rows = steps["branch"].to_numpy() - 1
        off = np.abs(steps["ratio"] - net._ratios[rows])
        off += np.radians(np.abs(steps["shift"] - net.branch[rows, c.SHIFT]))
        best = steps.loc[off.groupby(steps["branch"]).idxmin()]
        for tap in best.merge(self._equipment.taps, on="branch").itertuples():
            own, kind = branches.iloc[tap.branch - 1], "Ratio" if tap.moves == "ratio" else "Phase"
            name = own["whole"] or own["id"]
            if own["leg"]:
                position = {f"{kind.lower()}_tap_position{own['leg']}": tap.step}
                self.theirs.update_3_windings_transformers(id=name, **position)
            else:
                getattr(self.theirs, f"update_{kind.lower()}_tap_changers")(id=name, tap=tap.step)
            for end in [own["leg"]] if own["leg"] else (1, 2):
                if alias := self._aliases.get((name, f"CGMES.{kind}TapChanger{end}")):
                    self._positions[_key(alias)] = tap.step

    def _voltages(self, ends: list[tuple[str, str, pd.Series]]) -> None:
        """Each of pypowsybl's live buses is found through the branches that end there."""
        wiring, found = self._net._wiring, {}
        for kind, side, nodes in ends:
            buses = getattr(self.theirs, f"get_{kind}")()[f"bus{side}_id"]
            for bus, node in zip(buses, nodes[buses.index], strict=True):
                if bus and wiring.node_places[node] >= 0:
                    found[bus] = wiring.node_rows[node]
        net, grid = self._net, self._net._grid
        rows = net.bus[list(found.values())]
        # A reader takes the stored voltage for the one that generators hold.
        rows[:, c.VM] = case_state(net)[grid.bus_places[list(found.values())]]
        state = {"v_mag": rows[:, c.VM] * rows[:, c.BASE_KV], "v_angle": rows[:, c.VA]}
        self._update("buses", pd.DataFrame(state, list(found)))

    def patched(self, profile: bytes) -> bytes:
        """With what pypowsybl cannot set: terminals, and solved positions of taps and shunts."""

        def opened(record: re.Match[bytes]) -> bytes:
            is_open = record[1] in self._disconnected
            return (
                record[0].replace(b"connected>true", b"connected>false") if is_open else record[0]
            )

        def moved(record: re.Match[bytes]) -> bytes:
            owner = re.search(rb'(?:TapChanger|Compensator) rdf:resource="#?_?([^"]*)"', record[0])
            if not owner or owner[1] not in self._positions:
                return record[0]
            position = b"%d" % self._positions[owner[1]]
            return re.sub(rb"(?<=position>|sections>)[-+.\d]+", position, record[0])

        terminal = rb'(?s)<cim:Terminal rdf:about="#?_?([^"]*)">.*?</cim:Terminal>'
        profile = re.sub(terminal, opened, profile)
        return re.sub(
            rb"(?s)<cim:(SvTapStep|SvShuntCompensatorSections) .*?</cim:\1>", moved, profile
        )


def _key(name: str) -> bytes:
    return name.lstrip("_").encode()
