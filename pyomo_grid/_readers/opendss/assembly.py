"""From the circuit that OpenDSS wrote out to a `Feeder`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._errors import InputError, listed, warn
from ..._feeder.feeder import Elements, Feeder, Nodes, Taps
from ..._feeder.flow import usual_state
from ...solvers.arrays import Floats, Ints, ranges
from .devices import device_legs
from .engine import PASSIVE

_AGREEMENT = 1e-4  # per unit


def assembled(found: dict[str, Any], source: str) -> Feeder:
    if not found["solved"]:
        warn(f"{source}: OpenDSS finds no solution, so its controls may not have acted")
    elif not found["at_rest"]:
        warn(f"{source}: the controls do not come to rest, and stand where OpenDSS gave up")
    if found["is_one_phase"]:
        warn(
            f"{source}: this is a positive-sequence model, so powers, in results and in readings, "
            "are those of one phase: a third of what OpenDSS reports"
        )
    buses = {name: k for k, name in enumerate(found["buses"])}
    pairs = [(buses[bus], int(k)) for bus, _, k in (n.rpartition(".") for n in found["nodes"])]
    order = sorted(range(len(pairs)), key=pairs.__getitem__)
    places = {pairs[k]: place for place, k in enumerate(order)}
    bus, phase = np.array(list(places), int).reshape(-1, 2).T
    volts = np.array(found["volts"]).view(complex)[order]
    if not np.isfinite(volts).all():
        raise InputError(f"{source}: OpenDSS finds no voltages; a rating or an impedance may be 0")
    if not volts.any():
        raise InputError(
            f"{source}: no voltage source is in service at the circuit's frequency; "
            "for 50 Hz, put Set DefaultBaseFrequency=50 before New Circuit"
        )

    records, ends = [], list[tuple[int, int, int]]()
    for each in found["elements"]:
        width = len(each["nodes"]) // len(each["buses"])
        at = each.get("at") or [name for name in each["buses"] for _ in range(width)]
        mine = [(buses[name], n) for name, n in zip(at, each["nodes"], strict=True)]
        if all(pair in places or not pair[1] for pair in mine):  # a disabled line's may not be
            each["kind"], each["first"] = each["name"].lower().partition(".")[0], len(ends)
            ends += [(b, places.get((b, n), -1), k // width) for k, (b, n) in enumerate(mine)]
            records.append(each)
    end_bus, node, terminal = np.array(ends).T
    sizes = np.array([len(each["nodes"]) for each in records])

    def column(name: str, default: Any, kind: Any = None) -> Any:
        return np.array([each.get(name, default) for each in records], kind)

    kv = _bases(found, records, bus, np.abs(volts), source)
    is_source = column("kind", "") == "vsource"
    is_linear = is_source | np.isin(column("kind", ""), PASSIVE)
    given = _blocks([each["y"] for each in records], sizes, is_linear)
    closed = _blocks([each.get("closed_y", each["y"]) for each in records], sizes, is_linear)
    at_ends = np.append(volts, 0)[node]
    forced = np.zeros(len(node), complex)
    for each in (records[k] for k in np.flatnonzero(is_source)):
        own = slice(each["first"], each["first"] + len(each["nodes"]))
        forced[own] = (given @ at_ends)[own] - np.array(each["currents"]).view(complex)
    elements = Elements(
        names=column("name", "", object),
        kinds=column("kind", "", object),
        phases=column("phases", 0),
        amperes=column("amperes", np.nan, float),
        km=column("km", 0.0),
        is_switch=column("switch", False),
        is_on=column("on", True),
        owner=np.repeat(np.arange(len(records)), sizes),
        terminal=terminal,
        bus=end_bus,
        node=node,
        given=given,
        closed=closed,
        forced=forced,
    )
    devices = [(k, records[k]) for k in np.flatnonzero(~is_linear).tolist()]
    legs = device_legs(devices, at_ends, 1e3 * kv[end_bus], found["exact"], source)
    nodes = Nodes(np.array(list(buses), object), kv, bus, phase, volts / (1e3 * kv[bus]))
    taps = _taps(records, found["regulated"])
    net = Feeder(found["name"], source, tuple(found["band"]), nodes, elements, legs, taps)
    if found["solved"]:
        ours = np.append(usual_state(net._grid).v, 0.0)[net._grid.places[:-1]]
        if not (gaps := np.abs(ours - nodes.solved)).max() < _AGREEMENT:
            worst = nodes.names[bus[np.argmax(gaps)]]
            warn(f"{source}: our flow is {gaps.max():.2g} per unit off OpenDSS's, at bus {worst}")
    return net


def _blocks(matrices: list[list[float]], sizes: Ints, is_kept: Any) -> Any:
    """The primitive admittances along a diagonal. OpenDSS lists each by columns."""
    values = np.concatenate(matrices).view(complex)
    each, first = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
    values *= np.repeat(is_kept, sizes**2)
    matrix = sp.csc_array((values, ranges(first, each), np.append(0, np.cumsum(each)))).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _bases(
    found: dict[str, Any], records: list[dict[str, Any]], bus: Ints, volts: Floats, source: str
) -> Floats:
    """Each bus's kV from line to neutral."""
    kv = np.array(list(found["buses"].values()))
    if (lacking := ~(kv > 0)).any():
        ratings = [w[0] for each in records for w in each.get("windings", ())]
        single = [w[0] for each in records if each["phases"] == 1 for w in each.get("windings", ())]
        choices = np.unique([*np.array([found["source_kv"], *ratings]) / np.sqrt(3), *single])
        highest = np.full(len(kv), 1e-9)
        np.maximum.at(highest, bus, volts / 1e3)
        kv[lacking] = choices[np.abs(np.log(highest[lacking, None] / choices)).argmin(axis=1)]
        names = listed(np.array(list(found["buses"]))[lacking], 4)
        warn(f"{source}: bus {names} has no voltage base, so it gets the nearest winding's")
    return kv


def _taps(records: list[dict[str, Any]], regulated: dict[str, int]) -> Taps:
    """A transformer's tap is that of the winding which its control moves, or else of its second."""
    rows = []
    for k, each in enumerate(records):
        if len(each.get("windings", ())) > 1:
            moved = regulated.get(each["name"].lower().partition(".")[2], 0)
            _, tap, low, high, steps = each["windings"][(moved or 2) - 1]
            rows.append((k, (moved or 2) - 1, moved, tap, low, high, (high - low) / max(steps, 1)))
    element, winding, moved, tap, low, high, step = np.array(rows).reshape(-1, 7).T
    return Taps(element.astype(int), winding.astype(int), moved > 0, tap, tap, low, high, step)
