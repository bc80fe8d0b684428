"""`_algorithms/l1/passes.py`, with each pass as one loop."""

from ..arrays import Floats
from ..compiling import kernel


@kernel
def measure(
    residual: Floats, noise: Floats, up: Floats, down: Floats, y: Floats, denoised: Floats
) -> tuple[float, float]:
    total = gap = 0.0
    for i in range(len(y)):
        r = denoised[i] = 0.0 if abs(residual[i]) <= noise[i] else residual[i]
        loss = r * (up[i] if r > 0 else -down[i])
        total += loss
        gap += abs(loss - y[i] * r)
    return total, gap


@kernel
def linearize(
    slacks: Floats,
    duals: Floats,
    residual: Floats,
    last_dy: Floats,
    stiffest: Floats,
    proximal: float,
    per_dy: Floats,
    mismatch: Floats,
    spread: Floats,
) -> None:
    # Apart, these loops have few enough arrays for the compiler to vectorise them.
    for i in range(len(spread)):
        per_dy[0, i], per_dy[1, i] = -1 / duals[0, i], 1 / duals[1, i]
    for i in range(len(spread)):
        mismatch[i] = residual[i] - slacks[0, i] + slacks[1, i]
    for i in range(len(spread)):
        least = min(stiffest[i], proximal / min(max(abs(last_dy[i]), 1e-12), 1.0))
        spread[i] = least + (slacks[1, i] * per_dy[1, i] - slacks[0, i] * per_dy[0, i])


@kernel
def right_side(change: Floats, per_dy: Floats, mismatch: Floats, g: Floats) -> None:
    for i in range(len(g)):
        g[i] = change[0, i] * per_dy[0, i] + change[1, i] * per_dy[1, i] + mismatch[i]


@kernel
def split(
    change: Floats, products: Floats, per_dy: Floats, dy: Floats, slacks: Floats, duals: Floats
) -> None:
    for side in range(2):
        for i in range(len(dy)):
            dual = duals[side, i] = per_dy[side, i] * dy[i]
            slacks[side, i] = change[side, i] / products[side, i] - dual


@kernel
def products_after(
    products: Floats, slacks: Floats, duals: Floats, primal: float, dual: float, out: Floats
) -> None:
    for i in range(len(out)):
        out[i] = (1 + primal * slacks[i]) * products[i] * (1 + dual * duals[i])


@kernel
def model_error(
    residual: Floats, earlier: Floats, slope: Floats, length: float, noise: Floats
) -> float:
    total = 0.0
    for i in range(len(noise)):
        error = abs(residual[i] - earlier[i] + length * slope[i])
        total += 0.0 if error <= noise[i] else error
    return total
