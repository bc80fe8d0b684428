"""The derivatives of a formula that has no compiled twin, laid out as a twin would."""

from typing import Any

from ..arrays import Floats
from .rows import Terms, Twin


def by_jets(terms: Terms) -> Twin:
    pairs, count = terms.bent_pairs(), terms.count

    def slopes(x: Floats, *arguments: Any) -> None:
        outputs, table = arguments[-2:]
        for k, jet in enumerate(terms.differentiate(x, second=False)):
            units = slice(k // 2 * count, (k // 2 + 1) * count)
            outputs[units, k % 2] = jet.value
            for a, slope in jet.gradient.items():
                table[units, a, k % 2] = slope

    def bends(x: Floats, *arguments: Any) -> None:
        multipliers, out = arguments[-2:]
        out.fill(0.0)
        for k, jet in enumerate(terms.differentiate(x, second=True)):
            multiplier = multipliers[k // 2 * count : (k // 2 + 1) * count, k % 2]
            for pair, bend in (jet.hessian or {}).items():
                out[:, pairs.index(pair)] += multiplier * bend

    return Twin(slopes, bends, pairs)
