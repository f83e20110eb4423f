"""What couples the pulsars: the two terms of `correlations`, at a cost that is nearly linear in their number.

Arguments are `parts` as `kernels.correlated` describes them, and every result has a value in each lane.
Hellings-Downs correlations fall steeply with the multipole, so G is a diagonal plus a few smooth patterns
over the sky, and a remainder that is small enough for its second order to serve.
"""

from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels import correlated as kernels

PATTERNS = (32, 2.5)  # of G: those up to the fifth multipole, or this times the root of the pulsars' number
SQUARED_PATTERNS = 12  # of its squared entries, which weigh only a small term


class _Split(NamedTuple):
    """A symmetric matrix: diag(diagonal) + patterns' patterns + remainder."""

    diagonal: Floats
    patterns: Floats  # (few, pulsars)
    remainder: Floats

    @classmethod
    def of(cls, matrix: Floats, patterns_kept: int) -> "_Split":
        (values, vectors), first = np.linalg.eigh(matrix), max(len(matrix) - patterns_kept, 1)
        patterns = (vectors[:, first:] * np.sqrt(np.maximum(values[first:] - values[:first].mean(), 0))).T
        rest = matrix - patterns.T @ patterns
        return cls(rest.diagonal().copy(), np.ascontiguousarray(patterns), rest - np.diag(rest.diagonal()))


class Coupling:
    """`cross` is G."""

    def __init__(self, cross: Floats) -> None:
        self.cross, self._squares = cross, _Split.of(cross**2, SQUARED_PATTERNS)
        self._split = _Split.of(cross, max(PATTERNS[0], round(PATTERNS[1] * len(cross) ** 0.5)))
        rows, columns = np.tril_indices(len(patterns := self._split.patterns))
        self._outer, self._left_out = patterns[rows] * patterns[columns], self._split.remainder**2

    def solve(self, parts: Floats, tolerance: float, shift: Floats | None = None) -> tuple[Floats, Floats]:
        """y = (1 + G S)^-1 G x, and x . y / 2 to this `tolerance`, by conjugate gradients in the metric S.

        F y is what the other pulsars imply in each. A `shift` is a guess of y; what taking that from the
        residuals adds to the uncorrelated lnL is left out of the second result.
        """
        data = parts[:, -1]
        solution = np.zeros(data.shape) if shift is None else shift.copy()
        unexplained = data if shift is None else data - self._pull(parts, shift)
        residual = self._mix(unexplained) - solution
        pulled = self._pull(parts, residual)
        value, norm = _dot(unexplained, residual - solution), _dot(residual, pulled)
        step, step_pulled = residual, pulled
        for _ in range(data.shape[0] * data.shape[1]):
            if not (norm > tolerance).any():  # which exceeds the error of x . y / 2, as 1 + G S exceeds 1/2
                break
            image = step + self._mix(step_pulled)
            length = norm / (_dot(step_pulled, image) + 1e-300)
            solution, residual = solution + length * step, residual - length * image
            value, before = value - length * norm, norm
            norm = _dot(residual, pulled := self._pull(parts, residual))
            kept = norm / (before + 1e-300)
            step, step_pulled = residual + kept * step, pulled + kept * step_pulled
        return solution + residual, (value - norm) / 2

    def rough_log_determinant(self, parts: Floats) -> Floats:
        """ln det(1 + G S) is the first row, plus the second times a factor that the noise hardly moves.

        The first is for each S's diagonal alone, and the second is what the rest adds, to second order.
        """
        count, _, size, lanes = parts.shape
        powers = np.einsum("aiil->ail", parts[:, :-1]).reshape(count, -1)
        own = 1 + self._split.diagonal[:, None] * powers
        powers = powers / own
        out = np.empty((2, lanes))
        kernels.log_determinants((self._outer @ powers).reshape(len(self._outer), size, lanes), out[0])
        out[0] += (np.log(own) - powers * (self._left_out @ powers) / 2).reshape(-1, lanes).sum(axis=0)
        kernels.off_diagonal(parts, self._squares.diagonal, self._squares.patterns, out[1])
        return out

    def log_determinant(self, parts: Floats, lane: int) -> float:
        """ln det(1 + G S) of one model, with the whole of each S."""
        (diagonal, patterns, _), (values, vectors) = self._split, np.linalg.eigh(parts[:, :-1, :, lane])
        own, (count, size), few = 1 + diagonal[:, None] * values, values.shape, len(patterns)
        blocks = ((vectors * (values / own)[:, None]) @ vectors.swapaxes(1, 2)).reshape(count, -1)
        outer = (patterns[:, None] * patterns).reshape(few**2, count)
        matrix = (outer @ blocks).reshape(few, few, size, size)
        lower = np.linalg.cholesky(matrix.swapaxes(1, 2).reshape(few * size, few * size) + np.eye(few * size))
        left_out = np.sum(blocks * (self._left_out @ blocks)) / 2
        return float(np.log(own).sum() + 2 * np.log(lower.diagonal()).sum() - left_out)

    def _mix(self, vectors: Floats) -> Floats:
        return (self.cross @ vectors.reshape(len(vectors), -1)).reshape(vectors.shape)

    def _pull(self, parts: Floats, vectors: Floats) -> Floats:
        kernels.pull(parts, vectors, out := np.empty(vectors.shape))
        return out


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ail,ail->l", first, second)
