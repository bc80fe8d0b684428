"""Reading a node-breaker network of 70,000 buses, and opening a breaker there."""

import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

import pyomo_grid as pg

from .measure import markdown, median_of, require, timed


def raw_text(net: pg.Network) -> str:
    """RAW 35, with a substation for each bus and a breaker at each line's first end."""
    buses = [f"{b[0]:.0f},'',{b[9]},{b[1]:.0f},1,1,1,{b[7]},{b[8]}" for b in net.bus.tolist()]
    loads = [f"{b[0]:.0f},'1',1,1,1,{b[2]},{b[3]}" for b in net.bus.tolist() if b[2] or b[3]]
    shunts = [f"{b[0]:.0f},'1',1,{b[4]},{b[5]}" for b in net.bus.tolist() if b[4] or b[5]]
    units = [
        f"{g[0]:.0f},'{k}',{g[1]},{g[2]},{g[3]},{g[4]},{g[5]},0,0,{g[6]},0,1,0,0,1,{g[7]:.0f}"
        for k, g in enumerate(net.gen.tolist())
        if g[7] > 0
    ]
    lines, transformers, bays = [], [], defaultdict(list)
    for k, (i, j, r, x, b, _, _, _, tap, shift, *_) in enumerate(net.branch.tolist()):
        if tap:
            transformers.append(f"{i:.0f},{j:.0f},0,'{k}'\n{r},{x}\n{tap},0,{shift}\n1")
        else:
            lines.append(f"{i:.0f},{j:.0f},'{k}',{r},{x},{b}")
            bays[int(i)].append(f"'B',{j:.0f},'{k}'")
    stations = []
    for bus, ends in bays.items():
        nodes = range(2, len(ends) + 2)
        stations += [f"{bus},''", *(f"{n},'',{bus},1" for n in (1, *nodes)), "0"]
        stations += [*(f"1,{n},'1','',2,1" for n in nodes), "0"]
        stations += [*(f"{bus},{n},{end}" for n, end in zip(nodes, ends, strict=True)), "0"]
    sections = [], buses, loads, shunts, units, lines, [], transformers, *[[]] * 13, stations
    body = "".join("\n".join([*section, "0\n"]) for section in sections)
    return f"0,{net.base_mva},35\n\n\n{body}Q\n"


def breaker(limit: float) -> str:
    case = pg.read_case("case_ACTIVSg70k")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "case.raw")).write_text(raw_text(case))
        reading, net = timed(partial(pg.read_case, path))
    pg.power_flow(pg.read_case("case9241pegase"))
    solving, flow = timed(partial(pg.power_flow, net))
    switches, branches = net.equipment.switches, net.equipment.branches
    # A line that carries little, in a mesh, so that the flow without it has a solution.
    row = int(np.argmin(np.abs(flow.branches["p_from"].to_numpy() - 50) + net.branch[:, 8] * 1e3))
    name = switches["id"][switches["to_node"] == branches["from_node"][row]].item()
    rows = [[f"Read RAW with {len(net.bus):,} buses and {len(switches):,} breakers", reading]]
    for label, opened in (("Open a breaker", name), ("Open a line", branches["id"][row])):
        seconds, other = median_of(3, partial(timed, partial(net.edit, open=[opened])))
        after = pg.power_flow(other)
        require(after.converged and abs(after.branches["p_from"].iloc[row]) < 1e-6, label)
        rows.append([label, seconds])
    header = "Work", "Seconds", "Its power flow (s)", "Ratio"
    return markdown(header, [[*row, solving, row[1] / solving] for row in rows])
