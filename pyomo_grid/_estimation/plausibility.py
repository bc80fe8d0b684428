"""Why an optimum may not be the grid's state, with the likely cause."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import listed, warn
from .._meters.kinds import IS_CARRIED, KINDS, Kind
from .._meters.loss import GROSS, Loss
from .._meters.topology_errors import Agreement
from .._network.physics.states import impossibility
from .._network.tables import columns as c
from .._network.tables.case import Network
from ..solvers.arrays import Bools, Ints
from .fits import Fit
from .statistics import ChiSquare

_LOOSE_TAP = 0.1
# Of the unknowns: fewer only leave some flows unchecked. The robust method is meant to guess.
_MOST_GUESSED = 0.02, 0.25
_FEWEST = 5  # readings of which "most" can be said


def doubt(fit: Fit, test: ChiSquare | None) -> str | None:
    """A fit can meet as many readings as it has unknowns, so only the others can object."""
    scan, meters, settings = fit.scan, fit.scan.meters, fit.scan.fitter.settings
    rejected, is_robust = fit.errors > max(settings.loss.bar, Loss("wls").bar), settings.rejects
    if not is_robust and (gross := scan.impossible & ~fit.unused).any():
        return f"no grid gives the value of {_named(fit, gross)}{_REMEDY}"
    kinds, size = meters.table.kind, len(KINDS)
    judged, against, beyond = (
        np.bincount(kinds[marked], minlength=size)
        for marked in (scan.is_judged, rejected, scan.impossible)
    )
    for k in np.flatnonzero(
        ((2 * against > judged) & (judged >= _FEWEST)) | ((2 * beyond > judged) & (judged > 1))
    ):
        cause = _common_error(fit, KINDS[k], np.flatnonzero(rejected & (kinds == k)))
        cause = cause or _general_cause(fit, is_robust)
        return f"{against[k]} of {judged[k]} {KINDS[k].name} readings disagree; {cause}"
    most = _MOST_GUESSED[settings.method == "robust"] * len(fit.solve.equations.free)
    if fit.left_out.sum() > most and not settings.pseudo:
        gross = fit.left_out & (fit.errors > GROSS)
        if (blind := scan.fitter.modelling.needed(scan, gross)).sum() > most:
            return (
                f"the value of {_named(fit, blind)} cannot be believed, and no other reading sees "
                "that part, so its state is a guess"
            )
    spare = fit.freedom + int(fit.left_out.sum()) if is_robust else int(scan.is_judged.sum())
    if 2 * rejected.sum() > spare and rejected.sum() >= _FEWEST:
        return f"most readings that could disagree do; {_general_cause(fit, is_robust)}"
    if fit.priors and test and test.statistic > 2 * test.threshold:
        return f"the readings in use fit far worse than they should; {_general_cause(fit, True)}"
    if reason := scan.fitter.modelling.implausible(fit):
        return reason
    is_angle = rejected & (meters.of_kind("va") | meters.of_kind("ia_flow"))
    if is_angle.sum() > 1 and _are_whole_steps(fit, is_angle):
        return f"{_named(fit, is_angle)} disagree; {_SHIFTED}"
    return None


def impossible_state(fit: Fit) -> str | None:
    """Of a balanced network."""
    if not (found := impossibility(fit.scan.meters.grid, *fit.voltages)):
        return None
    return f"{found[0]}; {_local_cause(fit, found[1], fit.scan.fitter.settings.rejects)}"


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


def hint_at_model(fit: Fit, is_new: Bools) -> None:
    """Only the rejections that are new can call for a new hint."""
    meters, is_checked = fit.scan.meters, fit.scan.fitter.settings.check_model
    if not meters.have_company(fit.rejected & is_new).any():
        return
    grid = meters.grid
    count = np.bincount(meters.buses[fit.rejected], minlength=grid.buses)
    crowded = grid.branch_rows[count[grid.start] + count[grid.end] >= _FEWEST]
    if len(
        rows := np.union1d(Agreement.of(meters, meters.value - fit.estimates).plain_rows, crowded)
    ):
        advice = "check_model found no cause" if is_checked else "try check_model (--check-model)"
        warn(
            f"readings around branch {listed(rows + 1, 5)} of {meters.net.name} disagree "
            f"with the estimate together, as if the case were wrong near there; {advice}"
        )


_REMEDY = "; least squares follows it, unless remove_bad is set"

_SHIFTED = "they are out by multiples of 30 degrees, as if a transformer's phase shift were wrong"


def _are_whole_steps(fit: Fit, rows: Any) -> bool:
    """Whether most of these angles are off by what another vector group would turn them."""
    steps = np.abs(fit.scan.meters.value - fit.estimates)[rows] / np.radians(30)
    return bool(((np.abs(steps - steps.round()) < 0.1) & (steps > 0.5)).mean() > 0.7)


def _named(fit: Fit, marked: Bools) -> str:
    return f"reading {listed(fit.scan.meters.table.ids[marked], 5)}"


def _common_error(fit: Fit, kind: Kind, rows: Ints) -> str | None:
    """A sign or a unit that the rejected readings of one kind share."""
    meters = fit.scan.meters
    ratios = meters.value[rows] / fit.estimates[rows]
    if kind.name == "vm" and np.median(meters.value[rows]) > 2:
        return "they look like kV or volts, and must be in per unit"
    if kind.name in ("va", "ia_flow") and _are_whole_steps(fit, rows):
        return _SHIFTED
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
    return (
        f"least squares may be following a gross error, such as {_named(fit, worst)}; or {causes}"
    )


def _local_cause(fit: Fit, buses: Bools, is_robust: bool) -> str:
    meters = fit.scan.meters
    near = buses[meters.buses] & meters.is_read & ~fit.unused
    rejected = fit.rejected & is_robust
    found = fit.redundancy(rejected | fit.unused)
    unchecked = near & ~rejected & (found.critical | (found.group > 0) | (meters.sigma == 0))
    if not (unchecked.any() or near.any()):
        return "likely a reading nearby has a gross error, or the case is wrong there"
    strain = (
        np.abs(meters.value - meters.of_kind("vm"))
        / np.minimum(meters.most_carried, 1e300) ** IS_CARRIED[meters.table.kind]
    )
    worst = np.argmax(np.where(unchecked if unchecked.any() else near, strain, -1.0))
    name = f"reading {meters.table.ids[worst]}"
    if unchecked.any():
        return f"the likely cause is {name}, which no sound reading checks"
    return f"check {name} and the case's impedances and taps there"
