"""WLAV without the wild readings.

WLAV follows a reading at a leverage point however far it goes. So when the plain fit shows any
sign of one, rival fits name other culprits, and each part of the network takes the account that
rejects the fewest readings, or with equal numbers strains the grid least.
"""

from typing import Any

import numpy as np

from .._meters.kinds import KINDS
from .._meters.redundancy import are_plainly_checked, needed
from .._meters.strain import WILD
from .._network.grid import components
from .._network.states import across, impossibility, wrapped
from ..solvers import Status
from ..solvers.arrays import Bools, Floats, Ints, scatter
from .estimator import Estimator
from .fits import BAD, Fit, Scan

_SHARE = 0.02  # of its value: a power's least sigma in the cautious fit
_FAR = {"magnitude": 0.04, "angle": 0.1}  # per unit and radians across a branch
_WIDE = 0.6  # radians across a branch, which hardly any grid shows
# In rejected readings. Strain only settles ties, unless it is beyond what grids show.
_PER_DROP, _PER_RADIAN, _PER_LEVEL, _PER_FOLD, _MARGIN = 3.0, 1.0, 0.05, 0.05, 0.1
_DEAD = 0.7  # for rejecting a value of exactly 0, which is what a dead meter sends
_ROUNDS = 3  # of rivals from critical sets, and of settling the list
_FINAL = (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.TIME_LIMIT)


def without_wild_readings(
    scan: Scan, estimator: Estimator, start: Any, plain: Fit | None = None
) -> Fit:
    """The `plain` WLAV fit if no reading is wild, at the cost of one solve if none looks it."""
    search = _Search(scan, estimator, start, plain)
    best = search.without(scan.nothing)
    if is_cut_short(best, estimator):
        return best
    if not is_ordinary(best):
        best = search.against(best, search.cautious())
    best = search.against(best, _straining(best, search.wild(best)))
    for _ in range(_ROUNDS):
        earlier, best = best, search.against(best, _swapped(best, search.wild(best)))
        if best is earlier:
            break
    for _ in range(_ROUNDS):
        if not best.solve.converged:
            break
        best = search.without(search.wild(best))
    return best


def is_cut_short(fit: Fit, estimator: Estimator) -> bool:
    """Whether the fit ended on exact readings that clash, or on a limit that the user set."""
    status = fit.solve.outcome.status
    return status in _FINAL or (status == Status.ITERATION_LIMIT and estimator.settings.is_limited)


def is_ordinary(fit: Fit) -> bool:
    """Whether a possible state fits the readings in use, with none of them wild."""
    return (
        fit.solve.converged
        and not (fit.errors[~fit.unused] > WILD).any()
        and impossibility(fit.scan.meters.grid, *fit.voltages) is None
    )


class _Search:
    def __init__(self, scan: Scan, estimator: Estimator, start: Any, plain: Fit | None) -> None:
        self._scan, self._estimator, self._start = scan, estimator, start
        self._fits: dict[bytes, Fit] = {}
        self._noise = np.inf
        if plain is not None:
            self._fits[plain.unused.tobytes()] = self._noted(plain)

    def without(self, wild: Bools) -> Fit:
        """Each fit has the same start, so none inherits another's wreck."""
        scan = self._scan
        unused = wild | scan.impossible
        if wild.any():
            # Of readings that only check each other, the calmest stays.
            size = np.abs(scan.meters.value - scan.meters.of_kind("vm"))
            dislike = np.where(scan.impossible, np.inf, size)
            unused &= scan.impossible | ~needed(scan.halves, unused, dislike)
        if (key := unused.tobytes()) not in self._fits:
            self._fits[key] = self._noted(scan.fit(self._estimator, self._start, unused))
        return self._fits[key]

    def cautious(self) -> Bools:
        """What is wild in a fit where neither a large value nor a tiny sigma gives much weight."""
        scan, meters = self._scan, self._scan.meters
        softened, sigma = scan.reach.is_carried & scan.is_judged, meters.sigma.copy()
        if softened.any():
            least = np.maximum(_SHARE * np.abs(meters.value), 0.1 * np.median(sigma[softened]))
            sigma[softened] = np.maximum(sigma, least)[softened]
        fit = scan.fit(self._estimator, self._start, scan.impossible, sigma=sigma * meters.unit)
        return self.wild(self._noted(fit))

    def wild(self, fit: Fit) -> Bools:
        return fit.errors > WILD * self._noise

    def against(self, best: Fit, proposal: Bools | None) -> Fit:
        """The fit without what is wild in `best`, or in its rival where that does better."""
        if proposal is None:
            return best
        rival = self.without(proposal)
        mine, theirs = self.wild(best), self.wild(rival)
        if rival is best or not np.isfinite(rival.solve.x).all():
            return best
        if not np.isfinite(best.solve.x).all():
            return rival
        return self.without(np.where(_prefers(rival, best, mine, self._noise), theirs, mine))

    def _noted(self, fit: Fit) -> Fit:
        """Where all sigmas are far too small, the bar rises with the best fit's usual residual."""
        rank = fit.freedom // 2  # WLAV meets as many readings exactly as there are unknowns
        usual = -np.partition(-fit.errors[~fit.unused], rank)[rank] if rank >= 5 else 0.0
        self._noise = min(self._noise, max(usual / 2, 1.0))
        return fit


def _straining(fit: Fit, wild: Bools) -> Bools | None:
    """With the largest power beside each wide branch: a second root can hide a wild value."""
    scan, meters, grid = fit.scan, fit.scan.meters, fit.scan.meters.grid
    if not (wide := across(grid, *fit.voltages)[1] > _WIDE).any():
        return None
    size = np.where(scan.is_judged & scan.reach.is_carried & ~wild, np.abs(meters.value), 0.0)
    at_bus = np.zeros(grid.buses)
    np.maximum.at(at_bus, meters.buses, size)
    largest = np.maximum(at_bus[grid.start[wide]], at_bus[grid.end[wide]])
    return wild | np.isin(size, largest[largest > 0])


def _swapped(fit: Fit, wild: Bools) -> Bools | None:
    """The wild readings, if in each critical set of some consequence the largest is the one."""
    scan, meters, reach = fit.scan, fit.scan.meters, fit.scan.reach
    rejected = (fit.errors > BAD) | fit.unused
    far = np.array([_FAR[kind.half] for kind in KINDS])[meters.table.kind] * reach.weakest
    moved = rejected & (fit.errors * meters.sigma > far)
    if not fit.solve.converged or are_plainly_checked(scan.halves, rejected, moved | wild):
        return None
    group = fit.redundancy(rejected).group
    if not len(rows := np.flatnonzero(group)):
        return None
    is_vm = meters.of_kind("vm")
    size = np.abs(meters.value - is_vm)
    # A voltmeter is the suspect only where no power is, or if it is far out itself.
    rank = np.where(
        reach.is_carried, size, np.where(size > 0.25, np.inf, size - 1) * is_vm - ~is_vm
    )

    def in_group(marked: Bools) -> Bools:
        return (np.bincount(group, marked) > 0)[group]

    # Beside a reading that is taken for wild, a dead meter is the first suspect.
    is_dead = (meters.value == 0) & scan.is_judged & ~wild & in_group(wild)
    rows = rows[np.lexsort((rank[rows], is_dead[rows], group[rows]))]
    suspects = rows[np.diff(group[rows], append=-1) != 0]
    matters = in_group(wild) | (in_group(moved) & (size > far))
    could_be_wild = is_dead | (scan.is_judged & (size > WILD * meters.sigma / 2) & ~wild)
    suspects = suspects[(matters & could_be_wild & ~in_group(scan.impossible))[suspects]]
    if not len(suspects):
        return None
    proposal = wild & ~np.isin(group, group[suspects])
    proposal[suspects] = True
    return proposal


def _prefers(rival: Fit, best: Fit, wild: Bools, noise: float) -> Bools:
    """For each reading, whether the rival does better in the part of the network where it is."""
    scan, meters, grid = best.scan, best.scan.meters, best.scan.meters.grid
    powers = scan.is_judged & scan.reach.is_carried
    sigma = noise * np.median(meters.sigma[powers]) if powers.any() else np.inf
    flows = [
        fit.solve.equations.physics.complex_powers(fit.solve.x)[0][: grid.branches]
        for fit in (best, rival)
    ]
    part, buses = _parts(best, rival, np.abs(flows[0] - flows[1]) > BAD * sigma), meters.buses
    usual = float(np.median(np.minimum(*np.abs(flows)))) + 1e-300 if grid.branches else 1.0

    def cost(fit: Fit, flow: Any) -> Floats:
        (vm, va), rejections = fit.voltages, np.clip(2 * fit.errors / (BAD * noise) - 1, 0, 1)
        rejections[meters.value == 0] *= _DEAD
        drop, turn = across(grid, vm, va)
        strain = _PER_DROP * drop + _PER_RADIAN * np.maximum(turn, 3 * turn - _WIDE)
        strain += _PER_FOLD * np.log1p(np.abs(flow) / usual)
        at_buses = scatter(buses, rejections, grid.buses) + scatter(grid.start, strain, grid.buses)
        return np.bincount(part, at_buses + _PER_LEVEL * np.abs(vm - 1))

    # Where the plain fit has nothing wild, it keeps the benefit of the doubt.
    margin = _MARGIN * (scatter(part[buses], wild, part.max() + 1) == 0)
    return (cost(rival, flows[1]) < cost(best, flows[0]) - margin)[part[buses]]


def _parts(a: Fit, b: Fit, changed: Bools) -> Ints:
    """A label for each bus, shared within each connected area where two fits differ."""
    meters, grid = a.scan.meters, a.scan.meters.grid
    d_vm, d_va = np.subtract(a.voltages, b.voltages)
    changed = changed | (np.abs(wrapped(d_va[grid.start] - d_va[grid.end])) > _FAR["angle"] / 4)
    # An area that turned as a whole belongs with the branches around it; the largest stood still.
    rigid = components(grid.buses, grid.start[~changed], grid.end[~changed])
    order = np.lexsort((np.bincount(rigid)[rigid], grid.island))
    still = rigid[order[np.diff(grid.island[order], append=-1) != 0]]
    moved = (rigid != still[grid.island]) | (np.abs(d_vm) > _FAR["magnitude"] / 4)
    if (meters.of_kind("va") & meters.is_read).any():
        moved |= np.abs(wrapped(d_va)) > _FAR["angle"] / 4
    moved[grid.start[changed]] = moved[grid.end[changed]] = True
    within = moved[grid.start] & moved[grid.end]
    return components(grid.buses, grid.start[within], grid.end[within])
