"""Readings simulated from a power flow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, choose, expect, listed
from .._feeder.feeder import Feeder
from .._flow.api import flow_by
from .._flow.flow import FlowEquations
from .._network.physics.ac import Physics
from .._network.results.result import state_fields, voltages_of
from .._network.tables.case import Network, expect_network
from .._network.tables.grid import components
from .composition import inside_values
from .faults import check_faults, with_faults
from .feeder.simulation import true_readings
from .kinds import CODES, IS_SETTING, KINDS, ON_BRANCH
from .measurements import Measurements
from .placed import Meters
from .positions import configured
from .targets import On, targets

LAYOUTS = {
    "full": ("vm", "p_inj", "q_inj", "p_flow", "q_flow"),
    "sparse": ("vm", "p_inj", "q_inj", "p_flow", "q_flow"),
    "flows": ("vm", "p_flow", "q_flow"),
    "injections": ("vm", "p_inj", "q_inj"),
    "phasors": ("vm", "va", "i_flow", "ia_flow"),
}
_GROSS = (20.0, 50.0)  # the size of a wrong reading's error, in sigmas


def simulate(
    net: Network | Feeder,
    layout: str | Measurements = "full",
    *,
    noise: float = 1.0,
    bad: float = 0.0,
    seed: int | None = None,
    sigma: Mapping[str, float] | None = None,
    at: Any = None,
    faults: Mapping[str, float] | None = None,
    before: Any = None,
) -> Measurements:
    """Readings of the state `at` (by default the power flow), with Gaussian and gross errors.

    `layout` is a name, or readings whose meters and sigmas are kept. `noise` scales the Gaussian
    errors, `bad` is the share that is wrong by 20 to 50 sigma, and `sigma` overrides the standard
    deviation of meter kinds, in file units. `faults` gives the share of readings with each fault of
    real telemetry: "unit", "sign", "frozen" (at the state `before`), "stuck" and "both_ends".
    The result's `wrong` marks the spoiled readings.
    """
    expect("sigma", sigma, Mapping | None, "a mapping from meter kinds to deviations")
    check_faults(faults, before)
    if not (0 <= bad <= 1 and 0 <= noise < np.inf and (seed is None or seed >= 0)):
        raise InputError("bad must lie between 0 and 1, and noise and seed must be 0 or more")
    if isinstance(net, Feeder):
        if faults:
            raise InputError("faults are not built for three-phase feeders; bad is")
        exact, settings = true_readings(net, layout, at)
        return _spoiled(exact, sigma, noise, bad, np.random.default_rng(seed)) + settings
    expect_network(net)
    net = configured(net, layout) if isinstance(layout, Measurements) else net
    physics = Physics(net._grid)
    if at is None and not (at := flow_by(FlowEquations(physics), net)).converged:
        raise InputError(f"{net.name}: cannot simulate readings: the power flow found {at.status}")
    random, grid = np.random.default_rng(seed), net._grid
    named = not isinstance(layout, Measurements)
    table = layout if isinstance(layout, Measurements) else _meter_set(net, layout, random)
    _require_base_voltages(net, table)
    found = targets(net, table)
    settings, live = table[IS_SETTING[table.kind]], (found.site >= 0) & ~IS_SETTING[table.kind]
    table, found = table[live], found.among(live)
    # A meter inside a bus is spoiled like one of that bus's injection.
    inside = found.on != On.SITE
    stand_in = replace(table, kind=np.where(inside, CODES["p_inj"], table.kind))
    meters = Meters.at(net, stand_in, found.site, np.flatnonzero(live))
    x = physics.state(*voltages_of(net, at))
    truth = meters.function(physics, literal=True)(x) * meters.unit
    if inside.any():
        outputs: Any = getattr(getattr(at, "_state", None), "outputs", None)
        outputs = outputs if np.shape(outputs) == grid.gen_rows.shape else None
        state = state_fields(net, physics, x, x[grid.buses :], outputs)["_state"]
        truth[inside] = inside_values(state, table, found)[inside]
    sigmas = meters.table.sigma.copy()
    if named:
        sigmas = np.array([kind.sigma for kind in KINDS])[meters.table.kind]
        sigmas *= meters.scale * meters.unit
        # The angle of a small current is read poorly.
        angles = meters.of_kind("ia_flow")
        sizes = physics.current_magnitudes(meters.site[angles])(x)
        sigmas[angles] *= 1 / np.clip(sizes / grid.power_unit, 1e-3, 1)
    exact = replace(table, value=np.where(meters.is_read, truth, np.nan), sigma=sigmas)
    made = replace(_spoiled(exact, sigma, noise, bad, random), kind=meters.table.kind)
    if faults:
        earlier = None if before is None else physics.state(*voltages_of(net, before))
        made = with_faults(replace(meters, table=made), faults, physics, (x, earlier), random)
    made.kind[: len(table)] = table.kind
    return made + settings


def _spoiled(
    exact: Measurements, sigma: Any, noise: float, bad: float, random: np.random.Generator
) -> Measurements:
    sigmas = exact.sigma.copy()
    for name, value in (sigma or {}).items():
        choose("a key of sigma", name, CODES)
        sigmas[exact.kind == CODES[name]] = value
    errors = noise * random.standard_normal(len(exact))
    candidates = np.flatnonzero(~np.isnan(exact.value) & (sigmas > 0))
    wrong = random.choice(candidates, round(bad * len(candidates)), replace=False)
    errors[wrong] = random.uniform(*_GROSS, len(wrong)) * random.choice([-1, 1], len(wrong))
    spoiled = np.isin(np.arange(len(exact)), wrong)
    return replace(exact, value=exact.value + sigmas * errors, sigma=sigmas, wrong=spoiled)


def _require_base_voltages(net: Network, table: Measurements) -> None:
    currents = table[table.kind == CODES["i_flow"]]
    (sites, on, _), grid = targets(net, currents), net._grid
    ends = sites[(sites >= 0) & (on == On.SITE)]
    buses = np.unique(np.concatenate([grid.start, grid.end])[ends])
    if len(missing := buses[~(grid.base_kv[buses] > 0)]):
        raise InputError(
            f"{net.name}: currents are in kA, which needs baseKV (bus column 10) at bus "
            f"{listed(grid.numbers[missing])}; set it, or choose a layout without currents"
        )


def _meter_set(net: Network, layout: str, random: np.random.Generator) -> Measurements:
    choose("layout", layout, LAYOUTS)
    grid = net._grid
    everywhere = np.ones(grid.buses, bool)
    voltages, injections, flows = everywhere, everywhere, np.ones(grid.branches, bool)
    if layout == "sparse":
        # About two readings per state. Branches that join the metered parts keep it observable.
        voltages, injections = random.random((2, grid.buses)) < [[0.4], [0.5]]
        voltages[grid.reference] = True
        flows = random.random(grid.branches) < 0.8
        part = components(grid.buses, grid.start[flows], grid.end[flows])
        flows |= part[grid.start] != part[grid.end]
    kinds, elements = [], []
    for code in (CODES[name] for name in LAYOUTS[layout]):
        buses = voltages if KINDS[code].role == "state" else injections
        rows = net._is_live_bus & buses[grid.bus_places]
        elements.append(grid.branch_rows[flows] + 1 if ON_BRANCH[code] else net.bus_numbers[rows])
        kinds.append(np.full(len(elements[-1]), code))
    element = np.concatenate(elements)
    return Measurements._of(
        [f"m{k + 1}" for k in range(len(element))], np.concatenate(kinds), element
    )
