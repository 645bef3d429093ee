"""Points in a box of parameters, and a local search for the worst of them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reduction._coordinates.dense import Array, Indices, Mask

_MOST_CORNERS = 1024


@dataclass(frozen=True)
class Box:
    """Named ranges. Searches run in the unit cube, which is logarithmic along positive ranges."""

    names: tuple[str, ...]
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.names)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The low and high end by name."""
        return dict(zip(self.names, zip(self.low.tolist(), self.high.tolist(), strict=True), strict=True))

    def at(self, unit: Array) -> Array:
        """The parameters at points of the unit cube."""
        positive = self.low > 0
        ratio = np.where(positive, self.high, 1.0) / np.where(positive, self.low, 1.0)
        values = np.where(positive, self.low * ratio**unit, self.low + unit * (self.high - self.low))
        return np.clip(values, self.low, self.high)

    def outside(self, parameters: Array) -> Mask:
        """Which rows leave the ranges, by more than the round-off of a grid's end points."""
        slack = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        return ((parameters < self.low - slack) | (parameters > self.high + slack)).any(axis=1)

    @property
    def middle(self) -> Array:
        """The parameters at the centre of the unit cube, as a table of one row."""
        return self.at(np.full((1, len(self)), 0.5))

    def corners(self, rng: np.random.Generator, most: int = _MOST_CORNERS) -> Array:
        """All the corners of the unit cube, or random ones if there are more than `most`."""
        if 2 ** len(self) <= most:
            return np.array(list(itertools.product((0.0, 1.0), repeat=len(self))))
        return rng.integers(0, 2, (most, len(self))).astype(float)

    def fill(self, rng: np.random.Generator, count: int) -> Array:
        """Space-filling points of the unit cube. Many lie on faces and edges, where states are extreme."""
        # A Latin hypercube. SciPy has one, but importing scipy.stats takes as long as a small prior.
        strata = rng.permuted(np.tile(np.arange(count), (len(self), 1)), axis=1).T
        points = (strata + rng.random(strata.shape)) / count
        overhang = np.resize([0.0, 0.15, 0.5, 1.5], count)[:, None]
        return np.clip(points * (1 + 2 * overhang) - overhang, 0.0, 1.0)


def climb(
    heights: Callable[[Array, Indices], Array], starts: Array, labels: Indices, steps: int = 14
) -> Array:
    """Maximise `heights(points, labels)` by compass search in the unit cube, from all starts at once."""
    count, dimension = starts.shape
    moves = np.vstack([np.eye(dimension), -np.eye(dimension)])
    points, best, strides = starts.copy(), heights(starts, labels), np.full(count, 0.125)
    for _ in range(steps + dimension):
        live = np.flatnonzero(strides > 2e-3)
        if not len(live):
            break
        trials = np.clip(points[live, None] + strides[live, None, None] * moves, 0.0, 1.0)
        values = heights(trials.reshape(-1, dimension), np.repeat(labels[live], len(moves))).reshape(
            len(live), -1
        )
        choice = np.argmax(values >= values.max(axis=1, keepdims=True) * (1 - 1e-6), axis=1)
        reached = values[np.arange(len(live)), choice]
        better = reached > best[live] * (1 + 1e-4)
        points[live[better]], best[live[better]] = trials[better, choice[better]], reached[better]
        strides[live[~better]] /= 3
    return points
