"""OpenDSS's models of loads, generators, PV and storage, as legs with laws of their voltage."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._errors import listed, warn
from ..._feeder.legs import Law, Legs
from ...solvers.arrays import Floats
from .engine import DEVICES

# A device's currents must match OpenDSS's within this share: where that has converged, and not.
_AGREEMENT = {True: 1e-5, False: 2e-2}


class _Device(NamedTuple):
    """The legs' conductors, counted within the element, and the parts of each leg's law."""

    ends: list[tuple[int, int]]
    volts: float
    parts: list[list[Law]]


def device_legs(
    devices: list[tuple[int, dict[str, Any]]],
    volts: Any,
    bases: Floats,
    is_exact: bool,
    source: str,
) -> Legs:
    """`volts` and `bases` are by conductor. A device that its law does not fit is held."""
    models = {k: _modelled(each, volts) for k, each in devices if each["kind"] in DEVICES}
    legs = _legs(devices, models, volts)
    currents, expected = np.zeros((2, len(volts) + 1), complex)
    across = legs.across(volts)
    drawn = legs.admittances(np.abs(across)) * across
    np.add.at(currents, legs.start, drawn)
    np.add.at(currents, legs.end, -drawn)
    held = []
    for k, each in devices:
        mine = slice(each["first"], each["first"] + len(each["nodes"]))
        expected[mine] = np.array(each["currents"]).view(complex)
        miss = np.abs(currents[mine] - expected[mine]).max()
        is_off = not miss <= _AGREEMENT[is_exact] * np.abs(expected[mine]).max() + 1e-6
        if is_off or k not in models:
            models[k] = _held(each, models.get(k), volts[mine], bases[mine.start], expected[mine])
        if is_off or (each["kind"] != "load" and each.get("model") not in ("1", "2")):
            held.append(each["name"])
    if held:
        warn(
            f"{source}: the model of {listed(held, 6)} is not built, so it keeps the power that "
            "it has in the file's solution"
        )
    return _legs(devices, models, volts) if held else legs


def _legs(
    devices: list[tuple[int, dict[str, Any]]], models: dict[int, _Device], volts: Any
) -> Legs:
    rows: list[Any] = []
    owners, laws = [], []
    for k, each in (pair for pair in devices if pair[0] in models):
        ends, rated, parts = models[k]
        for (a, b), mine in zip(ends, parts, strict=True):
            owners += [len(rows)] * len(mine)
            laws += mine
            rows.append((k, each["first"] + a, each["first"] + b if b >= 0 else -1, rated))
    element, start, end, rated_volts = np.array(rows).reshape(-1, 4).T
    columns = np.array(laws, complex).reshape(-1, len(Law._fields)).T
    law = Law(columns[0], *np.ascontiguousarray(columns[1:].real))
    start, end, volts = start.astype(int), end.astype(int), np.append(volts, 0)
    solved = np.abs(volts[start] - volts[end])
    return Legs(element.astype(int), start, end, rated_volts, solved, np.array(owners, int), law)


def _modelled(each: dict[str, Any], volts: Any) -> _Device:
    count, phases = len(each["nodes"]), each["phases"]
    is_delta = each["conn"].lower().startswith(("d", "ll"))
    ends = [(k, (k + 1) % count if is_delta else count - 1) for k in range(phases)]
    rated = 1e3 * each["kv"] / (np.sqrt(3) if phases in (2, 3) and not is_delta else 1.0)
    low, high = each["vminpu"], each["vmaxpu"] or 1.0
    if each["kind"] == "load":
        y = -np.array(each["y"]).view(complex).reshape(count, count)[ends[0]]
        parts = list(_load_parts(each, y.conjugate() * rated**2, low, high))
    else:
        # Its output follows from curves, limits and controls, all of which OpenDSS has applied.
        at = volts[each["first"] : each["first"] + count]
        unit = Law.of(1.0, 2 * (each["model"] == "2"), low, high)
        sizes = np.array([abs(at[a] - at[b]) for a, b in ends]) / rated
        total = (unit.factors(sizes, sizes) * sizes**2).sum()
        power = at @ np.array(each["currents"]).view(complex).conj() / total if total else 0j
        parts = [unit._replace(power=power)]
    return _Device(ends, rated, [parts] * phases)


def _load_parts(each: dict[str, Any], power: complex, low: float, high: float) -> Iterator[Law]:
    model, p, q, floor = int(each["model"]), power.real, 1j * power.imag, each["vlowpu"]
    constant = Law.of(p, 0, low, high, floor)
    if model in (3, 4):  # beyond their band, these follow a load of constant power
        for part, exponent in zip((p, q), each["cvr"] if model == 4 else (0, 2), strict=True):
            yield constant._replace(power=part, exponent=exponent)
    elif model in (6, 7):
        yield constant._replace(knee=0.0)
        fixed = 1e3j * each["kvar"] / each["phases"]
        yield Law.of(fixed, 2, low, high)._replace(exponent=2 * (model == 7))
    elif model == 8:
        for k, exponent in enumerate((2, 1, 0)):
            share = p * each["zipv"][k] + q * each["zipv"][3 + k]
            yield Law.of(share, exponent, low, high, floor)._replace(cutoff=each["zipv"][6])
    else:
        yield Law.of(power, {1: 0, 5: 1}.get(model, 2), low, high, floor)


def _held(
    each: dict[str, Any], model: _Device | None, volts: Any, base: float, currents: Any
) -> _Device:
    """Legs of constant power that draw these currents. With no model, each is to ground."""
    ends = model.ends if model else [(k, -1) for k, node in enumerate(each["nodes"]) if node]
    incidence = np.zeros((len(volts) + 1, len(ends)))
    for k, pair in enumerate(ends):
        incidence[pair, k] = 1, -1
    drawn = np.linalg.lstsq(incidence[:-1], currents)[0]
    powers = (volts @ incidence[:-1]) * drawn.conj()
    return _Device(ends, base, [[Law.of(power, 0, 0.1, 10.0)] for power in powers])
