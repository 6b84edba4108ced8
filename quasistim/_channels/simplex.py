"""The linear program: weights of least negativity on given columns that add up to a target.

This is a dual simplex method, for three things that SciPy's HiGHS doesn't offer. It keeps weights down to 1e-15, where
HiGHS reads 1e-7 as zero. It restarts from an earlier basis, so a small problem costs less than one call into HiGHS.
And it meets the time target on the whole two-qubit dictionary. The tests check its optima against HiGHS.

No step goes through BLAS, whose rounding can vary with the number of threads: every process gets the same bits.
"""

from typing import NamedTuple

import numpy as np

from quasistim._channels.paulis import DUST

# Simpler terms win ties. The nudge is far below the gaps between the vertices of these small-integer problems.
_NUDGE = 1e-7
_SMALLEST_PIVOT = 1e-7
_COST_SLACK = 1e-13
_ROUNDING = 1e-13  # What the inverse of a basis can make of the dust in a target.
_MAX_PIVOTS_PER_ROW = 200


class Basis(NamedTuple):
    """A vertex of the dual polytope. That doesn't depend on the target, so any basis can start any solve."""

    columns: np.ndarray  # The column in each slot, or -1 for a placeholder whose weight must end at zero.
    signs: np.ndarray  # The sign that each slot's weight must have; 0 for a placeholder.
    inverse: np.ndarray
    prices: np.ndarray  # The dual solution times each column.


class Program:
    """Each row of `vectors` is one column of the program. All columns have the same trace, so that the least
    negativity is also the least 1-norm."""

    def __init__(self, vectors: np.ndarray, complexity: np.ndarray) -> None:
        import scipy.sparse

        self._vectors = vectors
        self._sparse = scipy.sparse.csr_array(vectors).astype(float)
        # An irregular offset leaves no ties, which could make the pivots cycle.
        nudge = _NUDGE * complexity * (1 + 0.01 * (np.arange(len(vectors)) ** 2 * 0.6180339887498949 % 1))
        self._highest, self._lowest = nudge, -1 - 2 * nudge

    def solve(self, target: np.ndarray, start: Basis | None = None) -> tuple[dict[int, float], Basis]:
        """The nonzero weights by column, and the optimal basis."""
        size = len(target)
        if start is None:
            start = Basis(np.full(size, -1), np.zeros(size), np.eye(size), np.zeros(len(self._vectors)))
        basis = Basis(*(array.copy() for array in start))
        weights = self._weights(basis, target)
        # Rounding builds up over the pivots, so a second pass starts from fresh weights.
        for _ in range(2):
            self._pivot_until_feasible(basis, weights)
            weights = self._weights(basis, target)
        kept = (basis.columns >= 0) & ((weights > DUST) | (weights < -self._dust(weights)))
        return dict(sorted(zip(basis.columns[kept].tolist(), weights[kept].tolist(), strict=True))), basis

    @staticmethod
    def _dust(weights: np.ndarray) -> float:
        """Negative weights are dust if small, or if together they are all that keeps a mixture from being one."""
        return _ROUNDING if weights[weights < 0].sum() > -_ROUNDING else DUST

    def _weights(self, basis: Basis, target: np.ndarray) -> np.ndarray:
        matrix = np.where(basis.columns[:, None] >= 0, self._vectors[basis.columns], np.eye(len(target)))
        weights = np.einsum("ij,j->i", basis.inverse, target)
        return weights + np.einsum("ij,j->i", basis.inverse, target - np.einsum("ij,i->j", matrix, weights))

    def _pivot_until_feasible(self, basis: Basis, weights: np.ndarray) -> None:
        for _ in range(_MAX_PIVOTS_PER_ROW * len(weights)):
            norms = np.einsum("ij,ij->i", basis.inverse, basis.inverse)
            # The steepest edge: the weight of the wrong sign that is largest beside its own rounding error.
            wrong = np.where(basis.signs * weights > 0, 0, weights**2 / norms)
            slot = int(wrong.argmax())
            if wrong[slot] < DUST**2:
                return
            self._pivot(basis, weights, slot)
        raise ArithmeticError("the linear program did not converge")

    def _pivot(self, basis: Basis, weights: np.ndarray, slot: int) -> None:
        slopes = self._sparse @ (np.sign(weights[slot]) * basis.inverse[slot])
        moving = np.flatnonzero(np.abs(slopes) > _SMALLEST_PIVOT)
        if not len(moving):
            if abs(weights[slot]) > _ROUNDING:
                raise ArithmeticError("the target is outside the span of the columns")
            weights[slot] = 0
            return
        column, step = self._ratio_test(basis.prices, slopes, moving)
        basis.prices[:] += step * slopes
        entering = np.einsum("ij,j->i", basis.inverse, self._vectors[column].astype(float))
        row, weight = basis.inverse[slot] / entering[slot], weights[slot] / entering[slot]
        basis.inverse[:] -= entering[:, None] * row
        weights -= entering * weight
        basis.inverse[slot], weights[slot] = row, weight
        basis.columns[slot], basis.signs[slot] = column, np.sign(slopes[column])

    def _ratio_test(self, prices: np.ndarray, slopes: np.ndarray, moving: np.ndarray) -> tuple[int, float]:
        """The first column whose price reaches a bound; of near ties the steepest, for stability (Harris's rule)."""
        slopes = slopes[moving]
        steps = (np.where(slopes > 0, self._highest[moving], self._lowest[moving]) - prices[moving]) / slopes
        steepness = np.abs(slopes)
        first = np.flatnonzero(steps <= (steps + _COST_SLACK / steepness).min())
        best = first[steepness[first].argmax()]
        return int(moving[best]), max(float(steps[best]), 0.0)
