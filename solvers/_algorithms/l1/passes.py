"""The L1 iteration's passes over its rows. `_kernels/passes.py` has a fused twin of each.

The last arguments are written to. Arrays with two rows hold the eta side and the rho side.
"""

import numpy as np

from ...arrays import Floats

_SIDES = np.array([[-1.0], [1.0]])


def measure(
    residual: Floats, noise: Floats, up: Floats, down: Floats, y: Floats, denoised: Floats
) -> tuple[float, float]:
    """The sum of the losses, and the duality gap."""
    np.multiply(residual, np.abs(residual) > noise, out=denoised)
    losses = np.maximum(up * denoised, -down * denoised)
    return float(losses.sum()), float(np.abs(losses - y * denoised).sum())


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
    np.divide(_SIDES, duals, out=per_dy)
    np.add(residual - slacks[0], slacks[1], out=mismatch)
    np.minimum(stiffest, proximal / np.clip(np.abs(last_dy), 1e-12, 1), out=spread)
    spread += slacks[1] * per_dy[1] - slacks[0] * per_dy[0]


def right_side(change: Floats, per_dy: Floats, mismatch: Floats, g: Floats) -> None:
    np.einsum("ij,ij->j", change, per_dy, out=g)
    g += mismatch


def split(
    change: Floats, products: Floats, per_dy: Floats, dy: Floats, slacks: Floats, duals: Floats
) -> None:
    """Each product's change, as shares of its slack and of its dual."""
    np.multiply(per_dy, dy, out=duals)
    np.divide(change, products, out=slacks)
    slacks -= duals


def products_after(
    products: Floats, slacks: Floats, duals: Floats, primal: float, dual: float, out: Floats
) -> None:
    np.multiply(primal, slacks, out=out)
    out += 1
    out *= products
    out *= dual * duals + 1


def model_error(
    residual: Floats, earlier: Floats, slope: Floats, length: float, noise: Floats
) -> float:
    """How far a step's residuals are from their linear model, beyond rounding."""
    error = np.abs(residual - earlier + length * slope)
    return float((error * (error > noise)).sum())
