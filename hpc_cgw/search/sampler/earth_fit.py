"""The Earth term's linear fit by the two circular amplitudes, for many templates all over the sky."""

import math
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.model.waveform import antenna_pattern

WIDENING = 1.25  # of the Earth term's Gaussian
AMPLITUDES = ([0, 1, 2, 3], [0, 1], [2, 3])  # both, the right and the left


def _entry(row: int, column: int) -> int:
    """In a metric, which keeps its lower triangle row by row."""
    return row * (row + 1) // 2 + column


class Gaussians(NamedTuple):
    """Densities proportional to exp(pull . x - x . metric . x / 2); every entry is an array over cases."""

    lower: list[list[Floats]]
    whitened: list[Floats]

    @classmethod
    def of(cls, metric: Floats, pull: Floats, rows: list[int]) -> "Gaussians":
        lower: list[list[Floats]] = []
        whitened: list[Floats] = []
        for i, row in enumerate(rows):
            own: list[Floats] = []
            lower.append(own)
            for j, column in enumerate(rows[: i + 1]):
                rest = metric[_entry(row, column)] - sum(own[k] * lower[j][k] for k in range(j))
                own.append(
                    rest / lower[j][j]
                    if j < i
                    else np.sqrt(np.maximum(rest, 1e-6 * metric[_entry(row, row)]))
                )
            whitened.append((pull[row] - sum(own[k] * whitened[k] for k in range(i))) / own[i])
        return cls(lower, whitened)

    def draw(self, generator: np.random.Generator) -> Floats:
        x = np.array(self.whitened) + WIDENING * generator.standard_normal(np.shape(self.whitened))
        for i in reversed(range(len(x))):
            x[i] = (x[i] - sum(self.lower[k][i] * x[k] for k in range(i + 1, len(x)))) / self.lower[i][i]
        return x

    def density(self, x: Floats) -> Floats:
        square, height = np.zeros(x.shape[1]), np.ones(x.shape[1])
        for i, centre in enumerate(self.whitened):
            square += (sum(self.lower[k][i] * x[k] for k in range(i, len(x))) - centre) ** 2
            height *= self.lower[i][i].astype(float) / (WIDENING * math.sqrt(math.tau))
        return height * np.exp(-0.5 / WIDENING**2 * square)


class EarthFit:
    """`statistic` is its lnL, by template and place on the sky."""

    def __init__(self, products: Floats, sky: list[Floats], positions: Floats) -> None:
        """`products` is (pulsars, 5, templates): with the residuals (2), and with itself (3)."""
        plus, cross = (part.T / 2 for part in antenna_pattern(sky[0], sky[1], positions)[:2])
        real, imaginary = np.array(
            [[cross, plus, -cross, plus], [-plus, cross, -plus, -cross]], dtype=np.float32
        )
        pairs = [
            a[:, None] * b
            for a, b in ((real, real), (real, imaginary), (imaginary, real), (imaginary, imaginary))
        ]
        products = products.transpose(2, 1, 0).astype(np.float32, order="C")
        self.pull = products[:, :2].reshape(len(products), -1) @ np.concatenate([real, imaginary], axis=1)
        patterns = np.concatenate([pairs[0], pairs[1] + pairs[2], pairs[3]], axis=2)[np.tril_indices(4)]
        self.metric = products[:, 2:].reshape(len(products), -1) @ patterns
        # A direction that the array cannot see gets an SNR of 20 at most.
        floor = (products[:, 2] + products[:, 4]).sum(axis=1)[:, None] / (12 * 20**2) + 1e-20
        for i in range(4):
            self.metric[_entry(i, i)] += floor
        self.statistic: Floats = 0.5 * np.square(
            Gaussians.of(self.metric, self.pull, AMPLITUDES[0]).whitened
        ).sum(axis=0)

    def at(self, templates: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        """The metric (10, any) and pull (4, any) of these templates and places."""
        flat = templates * self.pull.shape[2] + pixels
        return self.metric.reshape(10, -1).take(flat, axis=1), self.pull.reshape(4, -1).take(flat, axis=1)
