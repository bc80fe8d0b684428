"""The step rules that make the one loop PDIPA or PC-PDIPA."""

import numpy as np

from ...arrays import Floats
from ..options import PcPdipaOptions, PdipaOptions
from .iterate import Direction, Iterate, StepRule

_CAUTIOUS = 0.3  # of mu: the target when the predictor has proved a poor guide
# Gondzio's correctors aim this far beyond the step, stop at this reach, and must gain this much.
_STRETCH, _LONG_ENOUGH, _WORTHWHILE = 0.3, 1.8, 1.01
_SPREAD = 10.0  # products within this factor of the target are left alone


def path_following(options: PdipaOptions) -> StepRule:
    """One Newton step towards the central path (Yan, section 3.3)."""

    def rule(iterate: Iterate) -> Direction:
        if options.barrier == "fixed":
            # (3.28), boosted while the duality gap is negative
            share = options.boost if iterate.duality_gap < 0 else options.centering
        else:
            share = min(max((1 - iterate.last_length) ** 2, 0.3 * options.centering), 0.5)
        return iterate.direction(iterate.aim(share * iterate.mu) - iterate.products)

    return rule


def predictor_corrector(options: PcPdipaOptions) -> StepRule:
    """Mehrotra's predictor and correctors (Yan, section 3.4), then Gondzio's."""

    def rule(iterate: Iterate) -> Direction:
        products = iterate.products
        # (3.38)
        affine = iterate.direction(-products, rough=bool(products.size))
        if not products.size:
            return affine
        target = iterate.aim(_barrier(options, iterate, iterate.products_after(affine).sum()))
        # (3.41)
        change, unbent = target - products, min(affine.capped())
        change -= iterate.second_order(affine) if options.correctors else 0.0
        del affine
        direction = iterate.direction(change)
        for _ in range(options.correctors - 1):
            further = iterate.direction(target - products - iterate.second_order(direction))
            if further.reach < direction.reach:
                break
            direction = further
        if options.barrier == "mehrotra" and min(direction.capped()) < unbent:
            # The corrector did harm, so its second-order term misleads.
            plain = iterate.direction(max(target, _CAUTIOUS * iterate.mu) - products)
            if plain.reach > direction.reach:
                direction, target = plain, iterate.aim(max(target, _CAUTIOUS * iterate.mu))
        for _ in range(options.gondzio):
            if direction.reach > _LONG_ENOUGH:
                break
            change = _recentring(iterate.products_after(direction, _STRETCH), target)
            change += direction.change
            further = iterate.direction(change)
            if further.reach < _WORTHWHILE * direction.reach:
                break
            direction = further
        return direction

    return rule


def _barrier(options: PcPdipaOptions, iterate: Iterate, predicted: float) -> float:
    gap, n = iterate.mu * iterate.products.size, iterate.size
    if options.barrier == "mehrotra":
        return min(predicted / gap, 1.0) ** 3 * iterate.mu
    late = gap < 1 if options.barrier == "complementarity" else iterate.infeasibility < 1e-6
    # (3.51) and (3.52), else (3.50)
    return gap / n ** (2 if n <= 5000 else 1.5) if late else (predicted / gap) ** 2 * predicted / n


def _recentring(products: Floats, target: float) -> Floats:
    """Gondzio's correction, which moves outlying products towards `target`."""
    out = products.clip(target / _SPREAD, _SPREAD * target)
    out -= products
    return out.clip(-_SPREAD * target, np.inf, out=out)
