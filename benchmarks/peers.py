"""The other tools, each given the same problem and timed without our conversions."""

import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

import pyomo_grid as pg
from pyomo_grid.solvers._plugins.extract import Extraction
from pyomo_grid.solvers._plugins.highs import to_highs

from .measure import timed

HIGHS_METHODS = {
    "simplex": {"solver": "simplex"},
    "IPX": {"solver": "ipx", "run_crossover": "off"},
    "HiPO": {"solver": "hipo", "run_crossover": "off"},
}


def highs(model: Any, options: dict[str, Any], limit: float) -> tuple[float, float | None]:
    """Seconds and objective through highspy; no objective if it did not finish."""
    extraction = Extraction(model)
    solver = to_highs(extraction.problem)
    for name, value in (options | {"time_limit": float(limit)}).items():
        if solver.setOptionValue(name, value).name != "kOk":
            return np.nan, None
    seconds, _ = timed(solver.run)
    solved = solver.getModelStatus().name == "kOptimal"
    return seconds, extraction.sense * solver.getObjectiveValue() if solved else None


def piqp(model: Any) -> tuple[float, float | None]:
    """For an LP. PIQP's iteration limit bounds its time."""
    import piqp

    extraction, solver = Extraction(model), piqp.SparseSolver()
    problem = extraction.problem
    free, fixed = problem.free, np.where(problem.lower == problem.upper, problem.lower, 0.0)
    matrix, empty = problem.rows.linear[:, free], sp.csc_matrix((len(free),) * 2)
    low, high = (side - problem.rows(fixed) for side in (problem.row_lower, problem.row_upper))
    equal = low == high
    rows = [sp.csc_matrix(matrix[equal]), low[equal]]
    if not equal.all():
        rows += sp.csc_matrix(matrix[~equal]), low[~equal], high[~equal]
    solver.settings.max_iter = 100 if equal.all() else 250

    def work() -> Any:
        bounds = {"x_l": problem.lower[free], "x_u": problem.upper[free]}
        solver.setup(empty, problem.cost[free], *rows, **bounds)
        return solver.solve()

    seconds, status = timed(work)
    value = extraction.sense * (problem.cost[free] @ solver.result.x + problem.value(fixed))
    return seconds, value if status == piqp.PIQP_SOLVED else None


class PowerGridModel:
    """Its Newton-Raphson WLS. `first` is the seconds to build the model and make one call."""

    def __init__(self, net: pg.Network, meters: pg.Measurements) -> None:
        import power_grid_model

        data = _pgm_input(net, meters.to_frame())
        building, self._model = timed(lambda: power_grid_model.PowerGridModel(data))
        self.first = building + self.again()

    def again(self) -> float:
        seconds, result = timed(
            lambda: self._model.calculate_state_estimation(
                calculation_method="newton_raphson",
                max_iterations=50,
                output_component_types=["node", "generic_branch"],
            )
        )
        self.vm = result["node"]["u_pu"]
        return seconds


class LightSim:
    """lightsim2grid's Newton power flow with KLU, from the case's voltages."""

    def __init__(self, net: pg.Network) -> None:
        from lightsim2grid.network import init_from_matpower

        tables = {name: getattr(net, name).copy() for name in ("bus", "gen", "branch")}
        with warnings.catch_warnings(action="ignore"):
            self._grid = init_from_matpower(tables | {"baseMVA": net.base_mva})
        self._start = net.bus[:, 7] * np.exp(1j * np.radians(net.bus[:, 8]))
        self._grid.change_algorithm("NRSing_KLU")

    def solve(self) -> np.ndarray:
        return np.abs(self._grid.ac_pf(self._start.copy(), 30, 1e-9 * 100))

    def outages(self) -> np.ndarray:
        """The lowest voltage after each branch outage that it solves."""
        from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

        start = self._grid.ac_pf(self._start.copy(), 30, 1e-9 * 100)
        study = ContingencyAnalysisCPP(self._grid)
        study.change_algorithm("NRSing_KLU")
        study.add_all_n1()
        study.compute(start, 30, 1e-9 * 100)
        study.compute_flows()
        lowest = np.abs(study.get_voltages()).min(axis=1)
        return lowest[lowest > 0]


def _pgm_input(net: pg.Network, frame: pd.DataFrame) -> dict[str, Any]:
    """For the simulator's full layout. Every node is rated 1 kV."""
    from power_grid_model import MeasuredTerminalType, initialize_array

    data: dict[str, Any] = {}

    def add(name: str, count: int, **fields: Any) -> np.ndarray:
        first = sum(map(len, data.values()))
        data[name] = initialize_array("input", name, count)
        for key, values in (fields | {"id": first + np.arange(count)}).items():
            data[name][key] = values
        return data[name]["id"]

    grid, ohms = net._grid, 1 / net.base_mva
    impedance, charging, shunt = ohms / grid.series, 2 * grid.from_shunt / ohms, grid.shunt / ohms
    nodes = add("node", grid.buses, u_rated=1e3)
    ends = {"from_node": grid.start, "to_node": grid.end, "from_status": 1, "to_status": 1}
    pi_model = {"r1": impedance.real, "x1": impedance.imag, "g1": 0.0, "b1": charging.imag}
    branches = add(
        "generic_branch", grid.branches, **ends, **pi_model, k=grid.tap, theta=grid.shift
    )
    at = np.flatnonzero(shunt)
    add("shunt", len(at), node=at, status=1, g1=shunt[at].real, b1=shunt[at].imag, g0=0.0, b0=0.0)
    add("source", len(grid.reference), node=grid.reference, status=1, u_ref=1.0)
    # A node without an appliance would count as a zero injection.
    add("sym_load", grid.buses, node=nodes, status=1, type=0, p_specified=0.0, q_specified=0.0)

    def column(name: str, unit: float, *kinds: str) -> np.ndarray:
        return np.concatenate([frame.loc[frame["type"] == k, name] * unit for k in kinds])

    volts = {"u_measured": column("value", 1e3, "vm"), "u_sigma": column("sigma", 1e3, "vm")}
    add("sym_voltage_sensor", grid.buses, measured_object=nodes, **volts)
    powers = {
        f"{k}_{field}": column(name, 1e6, f"{k}_inj", f"{k}_flow")
        for k in "pq"
        for field, name in (("measured", "value"), ("sigma", "sigma"))
    }
    places = [MeasuredTerminalType.node, MeasuredTerminalType.branch_from]
    add(
        "sym_power_sensor",
        grid.buses + grid.branches,
        measured_object=np.concatenate([nodes, branches]),
        measured_terminal_type=np.repeat(places, [grid.buses, grid.branches]),
        **powers,
    )
    return data


def pandapower_case(name: str, bad: float) -> Any:
    """pandapower's own copy of a case, with the simulator's full layout as its measurements."""
    import pandapower.networks

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    theirs = getattr(pandapower.networks, name)()
    frame = pg.simulate(pg.from_pandapower(theirs)[0], bad=bad, seed=1).to_frame()
    row, lines = frame["branch"].fillna(0).to_numpy(int) - 1, len(theirs.line)
    elements = np.concatenate([theirs.line.index, theirs.trafo.index])[row]
    theirs.measurement = pd.DataFrame(
        {
            "name": None,
            "measurement_type": frame["type"].str[0],
            "element_type": np.select([row < 0, row < lines], ["bus", "line"], "trafo"),
            "element": np.where(row < 0, frame["bus"].fillna(0).to_numpy(int), elements),
            "value": frame["value"] * np.where(frame["type"].str.endswith("inj"), -1, 1),
            "std_dev": frame["sigma"],
            "side": np.select([row < 0, row < lines], [None, "from"], "hv"),
        }
    )
    return theirs


def pandapower(name: str, bad: float, algorithm: str) -> tuple[float, np.ndarray]:
    from pandapower.estimation import estimate

    theirs = pandapower_case(name, bad)
    seconds, _ = timed(lambda: estimate(theirs, algorithm=algorithm))
    return seconds, theirs.res_bus_est["vm_pu"].sort_index().to_numpy()
