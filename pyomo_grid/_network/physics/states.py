"""How far a state is from a grid at rest. No figure has a base."""

import numpy as np

from ...solvers.arrays import Bools, Floats
from ..tables.grid import Grid

# MATPOWER's cases have buses from 0.55 to 1.21 per unit, and up to 0.27 and 78 degrees on a branch.
LOWEST, HIGHEST = 0.5, 1.35
_STEEPEST, _WIDEST = 0.4, np.pi / 2


def across(grid: Grid, vm: Floats, va: Floats) -> tuple[Floats, Floats]:
    """The size of the drop in magnitude and in angle over each branch's impedance."""
    turn = va[grid.start] - va[grid.end] - grid.shift
    return np.abs(vm[grid.start] / grid.tap - vm[grid.end]), np.abs(wrapped(turn))


def wrapped(angles: Floats) -> Floats:
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))


def impossibility(grid: Grid, vm: Floats, va: Floats) -> tuple[str, Bools] | None:
    """What no grid could be in, in words and by bus; None for a state that one could."""
    drop, turn = across(grid, vm, va)
    # A case may hold a bus above that itself, through a wrong base voltage or a remote control.
    highest = np.clip(grid.case_vm + 0.1, HIGHEST, HIGHEST + 0.15)
    buses, branches = (vm < LOWEST) | (vm > highest), (drop > _STEEPEST) | (turn > _WIDEST)
    if buses.any():
        k = int(np.argmax(buses * np.abs(np.log(vm + 1e-9))))
        words = f"bus {grid.numbers[k]} is at {vm[k]:.3g} per unit"
    elif branches.any():
        k = int(np.argmax(np.maximum(drop / _STEEPEST, turn / _WIDEST)))
        size = (
            f"{np.degrees(turn[k]):.0f} degrees" if turn[k] > _WIDEST else f"{drop[k]:.2f} per unit"
        )
        words = f"branch {grid.branch_rows[k] + 1} has {size} across it"
    else:
        return None
    buses[grid.start[branches]] = buses[grid.end[branches]] = True
    return words, buses
