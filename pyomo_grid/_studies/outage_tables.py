"""The tables of a contingency analysis."""

import numpy as np
import pandas as pd

from .._network.tables.case import Network
from .._outages.flows import After
from .._outages.monitor import LIMITS, Broken, Monitor, Seen
from .._outages.outage import Outage, lost_powers

_WORSE = 0.01  # of severity: 1% of a rating, or 0.001 per unit; nearly every outage does less


def outage_table(net: Network, outages: list[Outage], after: list[After]) -> pd.DataFrame:
    listed, powers = [outage.contingency for outage in outages], lost_powers(net)
    lost = np.array([powers[:, outage.devices].sum(axis=1) for outage in outages]).reshape(-1, 2)
    figures = np.array([(*one.judged[:3], one.beyond_q) for one in after], float).reshape(-1, 4)
    weakest = np.array([one.attempt.weakest for one in after], int)
    names = pd.Series([one.name for one in listed], dtype=object)
    columns = {
        "kind": pd.Series([one.kind for one in listed], dtype=object),
        "row": np.array([one.row for one in listed], int),
        **({"name": names} if net.equipment else {}),
        "converged": np.array([one.converged for one in after], bool),
        "lost_mw": lost[:, 0],
        **dict(zip(("max_loading", "min_vm", "max_vm"), figures.T, strict=False)),
        "contingency": names,
        "lost_generation_mw": lost[:, 1],
        "beyond_mvar": figures[:, 3] * net.base_mva,
        "loadability": np.array([one.attempt.loadability for one in after], float),
        "collapse_bus": pd.Series(net.bus_numbers[weakest], dtype="Int64").where(weakest >= 0),
        "note": pd.Series(
            [_note(net, *pair) for pair in zip(outages, after, strict=True)], dtype=object
        ),
    }
    return pd.DataFrame(columns)


def _note(net: Network, outage: Outage, after: After) -> str:
    numbers = net.bus_numbers[outage.new_slacks[outage.new_slacks < len(net.bus)]]
    taken = f"bus {', '.join(map(str, numbers))} becomes a slack" * bool(len(numbers))
    return "; ".join(filter(None, (taken, after.attempt.note)))


def violation_table(
    monitor: Monitor, outages: pd.DataFrame, after: list[After], before: Seen
) -> pd.DataFrame:
    net, (base,) = monitor.net, monitor.judged(before, before.vm[:, 0])
    parts = [one.judged.broken for one in after]
    owners = np.repeat(np.arange(len(parts)), [len(part.limits) for part in parts])
    broken = Broken(
        *map(np.concatenate, zip(Broken(*(a[:0] for a in base.broken)), *parts, strict=True))
    )
    (kinds, places), severity = monitor.split(broken.limits), monitor.severity(broken)

    was = _by_limit(monitor, before)[broken.limits]
    # A limit that was broken on its other side is a new violation.
    earlier = monitor.severity(broken._replace(values=was))
    in_base = np.isin(broken.limits, base.broken.limits)
    in_base &= (was - broken.bounds) * (broken.values - broken.bounds) > 0
    change = np.select([~in_base, severity > earlier + _WORSE], ["new", "worse"], "base")

    rows, count = net._grid.branch_rows, len(monitor.interface_names)
    is_voltage = np.isin(kinds, [LIMITS.index("vm"), LIMITS.index("vm_change")])
    elements = np.concatenate([rows + 1, *[net.bus_numbers] * 3, 1 + np.arange(count)])
    scales = np.where(is_voltage, 1.0, net.base_mva)
    scales[kinds == 0] = monitor.rates[rows[places[kinds == 0]]]
    names = {}
    if net.equipment or count:
        labels = [net._equipment._labels("branches")[rows], *[net._equipment._labels("buses")] * 3]
        names["element_name"] = np.concatenate(
            [*labels, np.array(monitor.interface_names, object)]
        )[broken.limits]
    whole = (
        outages.filter(["kind", "row", "name"])
        .iloc[owners]
        .assign(
            limit=np.take(LIMITS, kinds).astype(object),
            element=elements[broken.limits],
            **names,
            value=broken.values * scales,
            bound=broken.bounds * scales,
            severity=severity,
            in_base=in_base,
            contingency=outages["contingency"].to_numpy()[owners],
            change=change.astype(object),
            base_value=was * scales,
        )
    )
    return whole.iloc[np.lexsort((kinds, -severity.round(9)))].reset_index(drop=True)


def _by_limit(monitor: Monitor, seen: Seen) -> np.ndarray:
    vm, (rows, given, _) = seen.vm[:, 0], seen.slack[0]
    outputs = np.full(len(vm), np.nan)
    outputs[rows.astype(int)] = given
    return np.concatenate(
        [monitor.loadings(seen)[:, 0], vm, 0 * vm, outputs, monitor.transfers(seen)[:, 0]]
    )


def interface_table(
    monitor: Monitor, outages: pd.DataFrame, after: list[After], before: Seen
) -> pd.DataFrame:
    """In MW, with the base case first."""
    if not (names := monitor.interface_names):
        return pd.DataFrame()
    rows = [
        monitor.transfers(before)[:, 0],
        *(np.broadcast_to(one.judged.interfaces, len(names)) for one in after),
    ]
    index = pd.Index(["base case", *outages["contingency"]], name="contingency")
    return pd.DataFrame(np.array(rows) * monitor.net.base_mva, index, names)
