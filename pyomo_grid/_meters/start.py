"""A starting state from the readings alone."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._network.physics.ac import Physics
from .._network.physics.linear import Levels, branch_sums, stiffness, usual_admittance
from .._network.tables.grid import Grid
from ..solvers.arrays import Floats, Ints, largest, magnitudes, scaled, selection, stacked
from ..solvers.linalg import Work
from .placed import Meters

_WIDE_ANGLE = 0.8  # radians across one branch; more suggests a gross error
_MOST_PASSES = 6
_MOST_POWER = 1.5  # times a branch's admittance


def held_references(meters: Meters) -> Ints:
    """The reference buses of the islands in which no angle is read."""
    angles = (meters.of_kind("va") | meters.of_kind("ia_flow")) & meters.is_read
    return meters.grid.references_without(meters.buses[angles])


def start_from_readings(meters: Meters, work: Work | None = None) -> tuple[Floats, Floats]:
    """Flat magnitudes, and angles fitted to the real powers with the phase shifts included."""
    grid, read = meters.grid, meters.is_read
    voltages = meters.value[meters.of_kind("vm") & read]
    vm = np.full(grid.buses, np.clip(np.median(voltages), 0.8, 1.2) if len(voltages) else 1.0)

    flows, injections = (np.flatnonzero(meters.of_kind(k) & read) for k in ("p_flow", "p_inj"))
    va = None
    if grid.is_covered_by(meters.site[flows]):
        # Injections triple the cost of the fit, and are needed only to outvote a wrong flow.
        va = _fitted_angles(meters, flows, injections[:0], work)
    if va is None or (len(injections) and _is_wide(grid, va)):
        va = _fitted_angles(meters, flows, injections, work)
    return _fitted_to_currents(meters, vm, va, work)


def _is_wide(grid: Grid, va: Floats) -> bool:
    return largest(va[grid.start] - va[grid.end] - grid.shift) >= _WIDE_ANGLE


def _fitted_angles(meters: Meters, flows: Ints, injections: Ints, work: Work | None) -> Floats:
    grid, phasors = meters.grid, np.flatnonzero(meters.of_kind("va") & meters.is_read)
    slope, incidence = stiffness(grid), grid.incidence()
    sums = branch_sums(grid, meters.site[flows], meters.site[injections])
    powers = np.concatenate(
        [meters.value[flows], meters.value[injections] - grid.shunt.real[meters.site[injections]]]
    )
    # A power that its branches could not carry at any angle says nothing.
    absurd = np.abs(powers) > _MOST_POWER * (magnitudes(sums) @ np.abs(slope))
    powers[absurd] = 0.0
    sigma = np.where(absurd, np.inf, meters.sigma[np.concatenate([flows, injections])])
    # The linear model is itself wrong by a few per cent, so no reading counts as better than that.
    typical = 0.02 * np.abs(powers).mean() + 1e-9 * usual_admittance(grid) if len(powers) else 1.0
    # A faint pull towards zero flow covers the branches that only current meters see.
    angles = selection(meters.site[phasors], grid.buses)
    matrix = stacked([sums @ scaled(incidence, slope), incidence, angles], grid.buses)
    target = np.concatenate(
        [powers + sums @ (slope * grid.shift), grid.shift, meters.value[phasors]]
    )
    base = np.concatenate(
        [1 / np.hypot(sigma, typical), np.full(grid.branches, 1e-2), np.full(len(phasors), 1e2)]
    )
    held = grid.references_without(meters.site[phasors])
    fit = partial(Levels(matrix, held, grid.case_va[held], work).fit, target)

    if len(phasors) and np.ptp(meters.value[phasors]) > np.pi:
        # Phasor units report within one turn; put each on the turn that the powers suggest.
        angle_rows = slice(len(target) - len(phasors), None)
        faint = base.copy()
        faint[angle_rows] = 0.0
        first = np.unique(grid.island[meters.site[phasors]], return_index=True)[1]
        faint[angle_rows][first] = 1e2
        turns = (fit(faint)[meters.site[phasors]] - target[angle_rows]) / (2 * np.pi)
        target[angle_rows] += 2 * np.pi * np.round(turns)

    va = fit(base)
    for _ in range(_MOST_PASSES):
        if not _is_wide(grid, va):
            break
        error = np.abs(base * (target - matrix @ va))
        previous = va
        va = fit(base / np.maximum(1, error / max(3, np.median(error[: len(powers) or None]))))
        if largest(va - previous) < 0.05:
            break
    return va


def _phasors(meters: Meters, size: str, angle: str, least: float) -> tuple[Ints, Any, Floats]:
    """The sites that read both kinds, their phasors, and each one's standard deviation."""
    sizes, angles = meters.pairs(size, angle)
    sites = meters.site[sizes]
    sigma = np.hypot(meters.sigma[sizes], meters.value[sizes] * meters.sigma[angles])
    return sites, meters.value[sizes] * np.exp(1j * meters.value[angles]), np.maximum(sigma, least)


def _fitted_to_currents(
    meters: Meters, vm: Floats, va: Floats, work: Work | None
) -> tuple[Floats, Floats]:
    """Phasors are linear in complex voltages, and a current's angle is hopeless from far away."""
    if not meters.of_kind("ia_flow").any():
        return vm, va
    unit = usual_admittance(meters.grid) / 20  # a current that drops 5% across a usual branch
    ends, currents, current_sigma = _phasors(meters, "i_flow", "ia_flow", 1e-4 * unit)
    if not len(ends):
        return vm, va
    grid, physics, n = meters.grid, Physics(meters.grid), meters.grid.buses
    buses, voltages, voltage_sigma = _phasors(meters, "vm", "va", 1e-4)
    guess = vm * np.exp(1j * va)
    by_end = sp.diags_array(physics.y_own) @ selection(physics.own, n)
    by_end += sp.diags_array(physics.y_other) @ selection(physics.other, n)
    # Where no phasor unit looks, the branch currents and voltages stay near the first guess.
    prior = sp.vstack([by_end[: grid.branches], sp.eye_array(n)], "csr")
    matrix = sp.vstack([by_end[ends], selection(buses, n), prior], "csr")
    target = np.concatenate([currents, voltages, prior @ guess])
    faint = np.repeat([0.3 / unit, 0.3], [grid.branches, n])
    base = np.concatenate([1 / current_sigma, 1 / voltage_sigma, faint])
    real = sp.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]], format="csr")
    weights, system = base, Levels(real, np.zeros(0, int), np.zeros(0), work)
    for _ in range(3):
        parts = np.concatenate([target.real, target.imag])
        levels = system.fit(parts, np.tile(weights, 2))
        fitted = levels[:n] + 1j * levels[n:]
        weights = base / np.maximum(1, base * np.abs(target - matrix @ fitted) / 3)
    seen = np.isin(grid.island, grid.island[physics.own[ends]]) & (np.abs(fitted) > 0.1)
    return np.where(seen, np.abs(fitted), vm), va + seen * np.angle(fitted / guess)
