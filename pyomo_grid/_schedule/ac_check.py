"""An AC power flow of each period of a schedule, and the limits that it breaks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, unwarned
from .._flow.api import power_flow
from .._network.tables import columns as c
from .._network.tables.case import Network
from .._progress import tracked
from .course import Course
from .limits import Limit, limit_table, named


class AcCheck(NamedTuple):
    """`periods` has each power flow's verdict, and `violations` the limits that they break."""

    periods: pd.DataFrame
    violations: pd.DataFrame


def ac_check(course: Course, q_limits: bool) -> AcCheck:
    times, rows, tables = course.horizon.times, [], []
    for period in tracked(range(len(times)), "Power flows", len(times)):
        row, limits = _flow(course.network(period), q_limits)
        table = limit_table(
            times[period : period + 1], course.base, [_scaled(k, course.base) for k in limits]
        )
        rows.append(row | {"violations": len(table)})
        tables.append(table.assign(period=period))
    violations = pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
    columns = ["converged", "status", "losses_mw", "min_vm", "max_vm", "max_loading", "violations"]
    return AcCheck(pd.DataFrame(rows, times, columns), violations.rename_axis("row"))


def _scaled(limit: Limit, base: float) -> Limit:
    """From the case's units, and for one period."""
    size = 1.0 if limit.unit == "pu" else base
    sides = {"lower": limit.lower / size, "upper": limit.upper / size}
    return limit._replace(value=np.asarray(limit.value)[None] / size, can_bind=False, **sides)


def _flow(net: Network, q_limits: bool) -> tuple[dict[str, object], list[Limit]]:
    nothing = [Limit("rating", [], np.zeros(0))]
    try:
        with unwarned():
            flow = power_flow(net, q_limits=q_limits)
    except InputError as error:  # the commitment may leave an island with storage alone
        return {"converged": False, "status": str(error)}, nothing
    verdict: dict[str, object] = {"converged": flow.converged, "status": flow.status}
    if not flow.converged:
        return verdict, nothing
    vm, loading = flow.buses["vm"], flow.branches["loading"]
    is_on = np.isin(np.arange(len(net.gen)), net._grid.gen_rows)
    p, q = (flow.generators[name].where(is_on) for name in "pq")
    buses, units = named("bus", net.bus_numbers), named("generator", flow.generators.index)
    cut_off = np.abs(net.bus[:, c.PD]) * (vm.isna() & (net.bus[:, c.BUS_TYPE] != c.ISOLATED))
    rate = net.branch[:, c.RATE_A]
    figures = {"min_vm": vm.min(), "max_vm": vm.max(), "max_loading": loading.max()}
    return verdict | figures | {"losses_mw": flow.losses_mw}, [
        Limit("rating", named("branch", loading.index), loading * rate, upper=rate, unit="MVA"),
        Limit("vm", buses, vm, net.bus[:, c.VMIN], net.bus[:, c.VMAX], "pu"),
        Limit("pg", units, p, net.gen[:, c.PMIN], net.gen[:, c.PMAX]),
        Limit("qg", units, q, net.gen[:, c.QMIN], net.gen[:, c.QMAX], "Mvar"),
        Limit("load", buses, cut_off, upper=0.0),
    ]
