"""Scans in this process, one after another on one model."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, unwarned
from .._meters.feeder.meters import live_readings
from .._meters.measurements import Measurements
from .._network.tables.case import Network
from ..solvers.arrays import Ints
from .estimator import Estimator, modelling_of
from .result import Estimate
from .settings import Settings

Scan = tuple[Any, Measurements | Exception]


class Padded(NamedTuple):
    """A scan among all meters seen so far, and where each of its readings went.

    The first scan of a batch may have `before`: each meter's last value, which a forecast needs.
    """

    label: Any
    table: Measurements | Exception
    places: Ints
    before: Measurements | None = None


def padded(scans: Iterator[Scan], net: Network) -> Iterator[Padded]:
    """Silent meters stay in the table without a value, so that the model keeps its shape."""
    known = Measurements._of([], np.zeros(0, int), np.zeros(0, int))
    names: dict[Any, int] = {}
    index, last, places = pd.Index(_keys(known, names)), known, np.zeros(0, int)
    for label, table in scans:
        try:
            if isinstance(table, Exception):
                raise table
            if not _same_meters(table, last):
                live_readings(net, table)  # refuses a meter at no bus or branch
        except InputError as error:
            yield Padded(label, error, np.zeros(0, int))
            continue
        places = places if _same_meters(table, last) else index.get_indexer(_keys(table, names))
        last = table._copy()
        if (fresh := places < 0).any():
            places[fresh] = len(known) + np.arange(fresh.sum())
            known += table[fresh]
            index = pd.Index(_keys(known, names))
        known = _refilled(known, places, table)
        yield Padded(label, known, places)


def remembering(scans: Iterator[Padded], size: int) -> Iterator[Padded]:
    held: Measurements | None = None
    for count, scan in enumerate(scans):
        yield scan if count % size else scan._replace(before=held)
        if isinstance(table := scan.table, Measurements):
            earlier = np.full(len(table), np.nan)
            earlier[: len(held or ())] = held.value if held else ()
            held = replace(table, value=np.where(np.isnan(table.value), earlier, table.value))


def _same_meters(a: Measurements, b: Measurements) -> bool:
    columns = "kind", "element", "at_to", "equipment"
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in columns)


def _refilled(known: Measurements, places: Ints, table: Measurements) -> Measurements:
    """Columns that did not change stay the same arrays, which a batch then sends only once."""
    blanks, changes = {"value": np.nan, "lower": -np.inf, "upper": np.inf, "age": 0.0}, {}
    for name in ("ids", "sigma", "deadband", "wrong", "_unit", "_factor", *blanks):
        old = getattr(known, name)
        new = np.full(len(old), blanks[name]) if name in blanks else old.copy()
        new[places] = getattr(table, name)
        changes[name] = old if np.array_equal(old, new) else new
    return replace(known, **changes)


def estimates(live: Estimator, size: int, scans: Iterable[Padded]) -> Iterator[Estimate]:
    """Each `size` scans start with a blank memory, so that every executor gives the same."""
    for count, (label, table, places, before) in enumerate(scans):
        if not count % size:
            live._forget()
        if before is not None:
            with suppress(InputError), unwarned():
                live._estimate(before)
        try:
            if isinstance(table, Exception):
                raise table
            result = live._estimate(table, places)._with(scan=label)
        except Exception as error:  # one scan's failure must not cost the others
            result = failed(live.network, live._settings, label, error)
        yield result


def _keys(table: Measurements, names: dict[Any, int]) -> Ints:
    """A number for each meter: its site and kind, and its rank among the meters that share them."""
    element, named = table.element.astype(np.int64), np.flatnonzero(table.equipment)
    pairs = zip(table.equipment[named], element[named].tolist(), strict=True)
    element[named] = [names.setdefault(pair, -1 - len(names)) for pair in pairs]
    site = (element * 2 + table.at_to) * 16 + table.kind
    order = np.argsort(site, kind="stable")
    rank = np.empty(len(site), np.int64)
    rank[order] = np.arange(len(site)) - site[order].searchsorted(site[order])
    return site * (1 << 20) + rank


def failed(net: Network, settings: Settings, label: Any, error: BaseException) -> Estimate:
    columns = {name: np.zeros(0) for name in ("value", "sigma", "estimate", "residual")}
    columns |= {name: np.zeros(0, bool) for name in ("bad", "critical", "set_aside")}
    return modelling_of(net).failed(
        net,
        converged=False,
        status=str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}",
        iterations=0,
        objective=np.nan,
        measurements=pd.DataFrame(columns | {"group": np.zeros(0, int)}).rename_axis("id"),
        limits=pd.DataFrame().rename_axis("id"),
        method=settings.method,
        solver="",
        factorizations=0,
        seconds=0.0,
        factorizer_seconds=0.0,
        history=(),
        scan=label,
    )
