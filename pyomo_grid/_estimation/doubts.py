"""Why an optimum may not be the grid's state, with the likely cause."""

import numpy as np
import pandas as pd

from .._meters.kinds import Kind
from .._meters.witnesses import Agreement
from .._network import columns as c
from .._network.case import Network
from .._network.errors import listed, warn
from .._network.states import impossibility
from ..solvers.arrays import Bools, Ints
from .fits import BAD, Fit

_LOOSE_TAP = 0.1
_FEWEST = 5  # readings of which "most" can be said


def doubt(fit: Fit, is_robust: bool) -> str | None:
    """A robust fit meets as many readings as it has unknowns, so only the others can object."""
    scan, meters = fit.scan, fit.scan.meters
    rejected = fit.errors > BAD
    if not is_robust and (gross := scan.impossible & ~fit.unused).any():
        return f"no grid gives the value of {_named(fit, gross)}{_REMEDY}"
    for kind, rows in meters.by_kind():
        rows = rows[scan.is_judged[rows]]
        beyond = scan.impossible[rows].sum()
        if 2 * rejected[rows].sum() > len(rows) >= _FEWEST or 2 * beyond > len(rows) > 1:
            cause = _common_error(fit, kind, rows[rejected[rows]]) or _general_cause(fit, is_robust)
            return f"{rejected[rows].sum()} of {len(rows)} {kind.name} readings disagree; {cause}"
    if (blind := fit.guessed & scan.impossible).any():
        return (
            f"no grid gives the value of {_named(fit, blind)}, and no other reading sees that "
            "part, so its state is a guess"
        )
    spare = fit.freedom + int(fit.unused.sum()) if is_robust else int(scan.is_judged.sum())
    if 2 * rejected.sum() > spare and rejected.sum() >= _FEWEST:
        return f"most readings that could disagree do; {_general_cause(fit, is_robust)}"
    if found := impossibility(meters.grid, *fit.voltages):
        return f"{found[0]}; {_local_cause(fit, found[1], is_robust)}"
    return None


def undetermined(parameters: pd.DataFrame | None, net: Network) -> str | None:
    """An unknown whose deviation is as large as any value that it could have."""
    if parameters is None:
        return None
    size = np.hypot(*net.branch[parameters["branch"] - 1][:, [c.BR_R, c.BR_X]].T)
    size = np.where(
        parameters["kind"] == "tap", _LOOSE_TAP, np.maximum(size, parameters["estimated"])
    )
    loose = parameters[~(parameters["std"] < size)]
    names = listed((f"{row.kind} of branch {row.branch}" for row in loose.itertuples()), 5)
    return f"the readings do not determine the {names}" if len(loose) else None


def hint_at_model(fit: Fit, is_checked: bool) -> None:
    meters = fit.scan.meters
    if (fit.errors > BAD).sum() < 2:
        return
    if len(rows := Agreement.of(meters, meters.value - fit.estimates).plain_rows):
        advice = "check_model found no cause" if is_checked else "try check_model (--check-model)"
        warn(
            f"readings around branch {listed(rows + 1, 5)} of {meters.net.name} disagree "
            f"with the estimate alike, as if the case were wrong near there; {advice}"
        )


_REMEDY = "; least squares follows it, unless remove_bad is set"


def _named(fit: Fit, marked: Bools) -> str:
    return f"reading {listed(fit.scan.meters.table.ids[marked], 5)}"


def _common_error(fit: Fit, kind: Kind, rows: Ints) -> str | None:
    """A sign or a unit that the rejected readings of one kind share."""
    meters = fit.scan.meters
    ratios = meters.value[rows] / fit.estimates[rows]
    if kind.name == "vm" and np.median(meters.value[rows]) > 2:
        return "they look like kV or volts, and must be in per unit"
    for factor, words in (
        (-1.0, "they have the opposite sign"),
        (1e3, "they are 1,000 times too large, as if in kW, kvar or A"),
        (1 / meters.unit[rows], "they look like per unit or radians"),
    ):
        fits = (np.abs(ratios / factor - 1) < 0.2) & (np.abs(ratios - 1) > 0.5)
        if 2 * fits.sum() > len(rows):
            return words
    if 2 * fit.scan.impossible[rows].sum() > len(rows):
        return "they are more than the network can carry, as if in kW, kvar or A"
    return None


def _general_cause(fit: Fit, is_robust: bool) -> str:
    causes = "the sigmas are too small, a unit is wrong, or the readings are of another network"
    if is_robust:
        return f"likely {causes}"
    worst = np.arange(len(fit.errors)) == np.argmax(fit.errors * ~fit.unused)
    return f"least squares may be following a wild one, such as {_named(fit, worst)}; or {causes}"


def _local_cause(fit: Fit, buses: Bools, is_robust: bool) -> str:
    scan, meters = fit.scan, fit.scan.meters
    near = buses[meters.buses] & meters.is_read & ~fit.unused
    rejected = (fit.errors > BAD) & is_robust
    found = fit.redundancy(rejected | fit.unused)
    unchecked = near & ~rejected & (found.critical | (found.group > 0) | (meters.sigma == 0))
    if not (unchecked.any() or near.any()):
        return "likely a reading nearby is wild, or the case is wrong there"
    strain = np.abs(meters.value - meters.of_kind("vm")) / scan.reach.total
    worst = np.argmax(np.where(unchecked if unchecked.any() else near, strain, -1.0))
    name = f"reading {meters.table.ids[worst]}"
    if unchecked.any():
        return f"the likely cause is {name}, which no sound reading checks"
    return f"check {name} and the case's impedances and taps there"
