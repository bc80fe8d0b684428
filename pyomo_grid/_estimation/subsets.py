"""Stepwise choice of the unknowns that are worth their price in a sum of squares."""

import numpy as np

from ..solvers.arrays import Bools, Floats

_RIDGE = 1e-9  # of an unknown's own square; it also stands for one that nothing sees


def best_subset(gram: Floats, chosen: Bools, price: float) -> tuple[float, Bools, Floats]:
    """A local minimum of v'(gram)v plus `price` for each optional entry of v that is not 0.

    v ends in a 1. Before that stand the optional entries, of which `chosen` are the first try,
    and before those the free ones. Returns the cost, the choice, and v.
    """
    free, matrix = len(gram) - 1 - len(chosen), gram.copy()
    at = np.arange(len(gram) - 1)
    matrix[at, at] += _RIDGE * np.where(at < free, matrix[at, at], 1.0) + 1e-300
    inside = np.append(np.ones(free, bool), chosen)
    rows = np.flatnonzero(inside)
    # Beaton's sweep: the last column then has each entry's value, or its slope if it is at 0.
    inverse = np.linalg.inv(matrix[np.ix_(rows, rows)])
    solved = inverse @ matrix[rows]
    matrix -= matrix[:, rows] @ solved
    matrix[rows], matrix[:, rows] = solved, solved.T
    matrix[np.ix_(rows, rows)] = -inverse
    for _ in range(4 * len(chosen)):
        worth = matrix[:-1, -1] ** 2 / np.abs(matrix[at, at])
        gains = np.where(inside, price - worth, worth - price)
        if not gains[k := free + int(np.argmax(gains[free:]))] > 1e-6:
            break
        pivot, column = matrix[k, k], matrix[k].copy()
        matrix -= np.outer(column, column / pivot)
        matrix[k] = matrix[:, k] = column / abs(pivot)
        matrix[k, k], inside[k] = -1 / pivot, not inside[k]
    cost = matrix[-1, -1] + price * inside[free:].sum()
    return float(cost), inside[free:], np.append(-matrix[:-1, -1] * inside, 1.0)
