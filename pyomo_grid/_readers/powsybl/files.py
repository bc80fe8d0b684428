"""Recognising these formats, loading them, and writing CGMES back."""

import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._network import columns as c
from ..._network.case import Network
from ..._network.equipment import Source
from ..._network.errors import InputError, missing_extra
from ..files import chunks, refuse_unpacked

_SUFFIXES = {"CGMES": "zip", "XIIDM": "xiidm", "UCTE": "uct", "IEEE CDF": "txt"}
# Otherwise an assembled model loses stored voltages.
_PARAMETERS = {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
_WITH_POSITIONS = _PARAMETERS | {"iidm.import.cgmes.post-processors": "cgmesGLImport"}
_PROFILE = re.compile(rb"Model\.profile>([^<]*)<")
_HEADER_BYTES = 20_000


def format_of(head: bytes) -> str | None:
    """Of a plain file, from its first bytes."""
    text = head.decode("latin-1").replace("\0", "")
    if "schema/iidm" in text:
        return "XIIDM"
    if "rdf:RDF" in text:
        return "CGMES"
    if re.match(r"(\xef\xbb\xbf)?\s*##[CN]", text):
        return "UCTE"
    return "IEEE CDF" if re.search(r"^\s*BUS DATA FOLLOW", text, re.M) else None


def members(path: Path) -> dict[str, bytes]:
    """The files in a folder or an archive, and in the archives that it holds."""
    found: dict[str, bytes] = {}
    total = 0

    def take(name: str, stream: Any, depth: int) -> None:
        nonlocal total
        parts = []
        while chunk := stream.read(1 << 20):
            refuse_unpacked(path, total := total + len(chunk))
            parts.append(chunk)
        data = b"".join(parts)
        if data.startswith(b"PK\x03\x04") and depth < 2:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for member in archive.infolist():
                    if not member.is_dir() and "__MACOSX" not in member.filename:
                        take(member.filename, archive.open(member), depth + 1)
        elif found.setdefault(own := re.split(r"[/\\]", name)[-1], data) != data:
            raise InputError(f"{path}: holds two different files called {own}")

    try:
        for file in sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]:
            take(file.name, io.BytesIO(b"".join(chunks(file))), 0)
    except InputError:
        raise
    except Exception as error:  # zipfile raises many kinds on a damaged archive
        raise InputError(f"{path}: not a readable archive ({error})") from None
    return found


def zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def load(source: Source, where: str) -> Any:
    try:
        from pypowsybl import network
    except ImportError:
        raise missing_extra(f"{where}: reading {source.format}", "powsybl") from None
    data = (
        source.data
        if source.format == "CGMES"
        else zipped({f"case.{_SUFFIXES[source.format]}": source.data})
    )
    if source.format == "CGMES" and _has_locations(data):
        # A coordinate system other than WGS 84 fails the whole import.
        with suppress(Exception):
            return network.load_from_binary_buffer(io.BytesIO(data), _WITH_POSITIONS)
    try:
        return network.load_from_binary_buffer(io.BytesIO(data), _PARAMETERS)
    except Exception as error:  # its own type, and others from its Java side
        hint = "; is the boundary set missing?" if "BaseVoltage" in str(error) else ""
        raise InputError(f"{where}: not a readable {source.format} model ({error}){hint}") from None


def cgmes_bytes(net: Network, source: Source, where: str) -> bytes:
    """The model's archive, with new TP and SV profiles in the place of its own."""
    theirs, equipment, wiring = load(source, where), net._equipment, net._wiring
    known = set(theirs.get_switches().index)
    switches = equipment.switches[equipment.switches["id"].isin(known)]
    if len(switches):
        theirs.update_switches(id=switches["id"].tolist(), open=(~switches["closed"]).tolist())
    places = _bus_rows(theirs, net)
    rows = net.bus[list(places.values())]
    theirs.update_buses(
        id=list(places), v_mag=rows[:, c.VM] * rows[:, c.BASE_KV], v_angle=rows[:, c.VA]
    )
    drawn, ids = -wiring.schedule, np.append(equipment.generators["id"], equipment.loads["id"])
    for kind in ("generators", "loads"):
        at = np.flatnonzero(
            np.isin(ids, getattr(theirs, f"get_{kind}")().index) & wiring.is_live[: len(ids)]
        )
        if len(at):
            getattr(theirs, f"update_{kind}")(
                id=ids[at].tolist(), p=drawn[at].real, q=drawn[at].imag
            )
    written = theirs.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.profiles": "TP,SV"})
    with zipfile.ZipFile(io.BytesIO(source.data)) as old, zipfile.ZipFile(written) as new:
        files = {name: old.read(name) for name in old.namelist()}
        files = {name: data for name, data in files.items() if not _holds_state(data)}
        stem = re.sub(r"[^\w-]", "_", net.name)
        return zipped(
            files
            | {
                f"{stem}_{name.rsplit('_', 1)[-1]}": _with_taps(new.read(name), net, theirs)
                for name in new.namelist()
            }
        )


def _bus_rows(theirs: Any, net: Network) -> dict[str, int]:
    """Our row for each of pypowsybl's live buses, found through the branches that end there."""
    branches, wiring, found = net._equipment.branches, net._wiring, {}
    whole, legs = branches.set_index("id"), branches.set_index(["whole", "leg"])["from_node"]
    ends = [(theirs.get_boundary_lines()["bus_id"], whole["from_node"])]
    for table in (theirs.get_lines(), theirs.get_2_windings_transformers()):
        ends += [(table["bus1_id"], whole["from_node"]), (table["bus2_id"], whole["to_node"])]
    if len(table := theirs.get_3_windings_transformers()):
        ends += [(table[f"bus{k}_id"], legs.xs(k, level="leg")) for k in (1, 2, 3)]
    for buses, nodes in ends:
        for bus, node in zip(buses, nodes[buses.index], strict=True):
            if bus and wiring.node_places[node] >= 0:
                found[bus] = wiring.node_rows[node]
    return found


def _with_taps(profile: bytes, net: Network, theirs: Any) -> bytes:
    """Each tap changer at the step nearest the network's. pypowsybl cannot set solved positions."""
    steps, branches = net._equipment.tap_steps, net._equipment.branches
    rows = steps["branch"].to_numpy() - 1
    off = np.abs(steps["ratio"] - net._ratios[rows]) + np.radians(
        np.abs(steps["shift"] - net.branch[rows, c.SHIFT])
    )
    best = steps.loc[off.groupby(steps["branch"]).idxmin()].merge(net._equipment.taps, on="branch")
    aliases = theirs.get_aliases()
    known = dict(
        zip(zip(aliases.index, aliases["alias_type"], strict=True), aliases["alias"], strict=True)
    )
    positions = {}
    for branch, step, moves in zip(best["branch"], best["step"], best["moves"], strict=True):
        own, kind = branches.iloc[branch - 1], "Ratio" if moves == "ratio" else "Phase"
        for end in [own["leg"]] if own["leg"] else (1, 2):
            if alias := known.get((own["whole"] or own["id"], f"CGMES.{kind}TapChanger{end}")):
                positions[alias.lstrip("_").encode()] = b"%d" % step

    def moved(record: re.Match[bytes]) -> bytes:
        changer = re.search(rb'TapChanger rdf:resource="#?_?([^"]*)"', record[0])
        position = changer and positions.get(changer[1])
        return re.sub(rb"(?<=position>)[-+.\d]+", position, record[0]) if position else record[0]

    return re.sub(rb"(?s)<cim:SvTapStep .*?</cim:SvTapStep>", moved, profile)


def _profiles(data: bytes) -> bytes:
    return b" ".join(_PROFILE.findall(data[:_HEADER_BYTES]))


def _has_locations(model: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(model)) as archive:
        heads = (archive.open(name).read(_HEADER_BYTES) for name in archive.namelist())
        return any(b"GeographicalLocation" in _profiles(head) for head in heads)


def _holds_state(data: bytes) -> bool:
    profiles = _profiles(data)
    return bool(re.search(rb"Topology|StateVariables", profiles)) and b"Boundary" not in profiles
