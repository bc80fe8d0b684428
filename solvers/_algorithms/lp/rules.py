"""The step rules that make one loop PDIPA or PC-PDIPA."""

from collections.abc import Callable

from ..options import PcPdipaOptions, PdipaOptions
from ..steps import centrality_correction
from .iterate import Direction, Iterate

# A rule gets the factored iterate and the shorter of the last two step lengths.
Rule = Callable[[Iterate, float], Direction]


def path_following(options: PdipaOptions) -> Rule:
    """One Newton step towards the central path (Yan, section 3.3)."""

    def rule(iterate: Iterate, last_length: float) -> Direction:
        if options.barrier == "fixed":
            # (3.28), boosted while the duality gap is negative
            negative = iterate.primal_objective < iterate.dual_objective
            share = options.boost if negative else options.centering
        else:
            share = min(max((1 - last_length) ** 2, 0.3 * options.centering), 0.5)
        return iterate.direction(share * iterate.mu - iterate.products)

    return rule


def predictor_corrector(options: PcPdipaOptions) -> Rule:
    """Mehrotra's predictor and correctors (Yan, section 3.4), then Gondzio's."""

    def rule(iterate: Iterate, last_length: float) -> Direction:
        # (3.38)
        change = -iterate.products
        direction = affine = iterate.direction(change)
        if not iterate.lp.bounds.count:
            return affine
        mu = _barrier(options, iterate, float(iterate.products_after(affine).sum()))
        for _ in range(options.correctors):
            # (3.41)
            second_order = direction.change.slacks * direction.change.duals
            change = mu - iterate.products - second_order
            direction = iterate.direction(change)
        if options.barrier == "mehrotra" and direction.reach < 0.5 * affine.reach:
            # After a short predictor its second-order term misleads.
            change = mu - iterate.products - second_order * affine.reach**2 / 4
            direction = iterate.direction(change)
        for _ in range(options.gondzio):
            if direction.reach > 1.8:
                break
            trial = change + centrality_correction(iterate.products_after(direction, 0.3), mu)
            better = iterate.direction(trial)
            if better.reach < 1.01 * direction.reach:
                break
            direction, change = better, trial
        return direction

    return rule


def _barrier(options: PcPdipaOptions, iterate: Iterate, predicted: float) -> float:
    gap, n = iterate.complementarity, len(iterate.lp.c)
    if options.barrier == "mehrotra":
        return min(predicted / gap, 1.0) ** 3 * iterate.mu
    late = gap < 1 if options.barrier == "complementarity" else iterate.infeasibility < 1e-6
    # (3.51) and (3.52), else (3.50)
    return gap / n ** (2 if n <= 5000 else 1.5) if late else (predicted / gap) ** 2 * predicted / n
