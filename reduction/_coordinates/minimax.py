"""Subspaces that make the bound small, without sampling: a greedy on worst states, then a reweighted POD."""

import numpy as np

from reduction._coordinates.bounds import Worst, search
from reduction._coordinates.dense import NEGLIGIBLE, Array, orthonormal, reject, signed
from reduction._coordinates.geometry import Log

# The search for a subspace needs bounds to this much only. The bound that is reported is computed apart.
_SLACK = 1e-2


def unobserved_span(log: Log) -> Array:
    """An orthonormal basis of all the directions that some row leaves unbounded."""
    span = np.zeros((log.geometry.size, 0))
    for view, _ in log.groups():
        for direction in view.unobserved.T:
            if np.linalg.norm(reject(direction, span)) > 10 * NEGLIGIBLE:
                span = orthonormal(np.column_stack([span, direction]))
    return span


def _leading(factor: Array, fixed: Array, count: int, frame: int) -> Array:
    """`fixed`, and the `count` leading directions of the factor's columns across it and within the frame."""
    free = np.linalg.svd(fixed[:frame])[0][:, fixed.shape[1] :]
    modes = free @ np.linalg.svd(free.T @ factor[:frame])[0][:, :count]
    return np.column_stack([fixed, np.pad(signed(modes), ((0, len(fixed) - frame), (0, 0)))])


def _compress(factor: Array) -> Array:
    """A square factor with the same product F Fᵀ. The product itself would lose the small directions."""
    return np.linalg.qr(factor.T, mode="r").T


class Minimax:
    """The search on a few rows. Subspaces lie in the first `frame` coordinates and begin with `fixed`."""

    def __init__(self, log: Log, frame: int, fixed: Array) -> None:
        self.log, self.frame, self.fixed = log, frame, fixed
        self._subspace = fixed
        self._steps: list[Worst] = []

    def _worst(self, subspace: Array, mixtures: list[Array]) -> Worst:
        return search(self.log, subspace, mixtures[:2], slack=_SLACK, moments=True)

    def greedy(self, dimension: int) -> tuple[Array, float]:
        """The nested subspace of this dimension, which adds the worst state at each step, and its bound."""
        first = self.fixed.shape[1]
        if dimension < first:
            return self.fixed[:, :dimension], np.inf
        while len(self._steps) <= dimension - first:
            if self._steps:
                self._subspace = _leading(self._steps[-1].moments[0], self._subspace, 1, self.frame)
            self._steps.append(self._worst(self._subspace, self._steps[-1].mixtures if self._steps else []))
        return self._subspace[:, :dimension], self._steps[dimension - first].bound

    def improve(self, dimension: int, rounds: int) -> Array:
        """The best subspace seen in a POD of the worst states, reweighted each round towards the newest."""
        best, least = self.greedy(dimension)
        count = dimension - self.fixed.shape[1]
        if count <= 0 or dimension == self.frame:
            return best
        steps = self._steps[: count + 1]
        factor = _compress(np.hstack([step.moments[0] for step in steps]) / np.sqrt(len(steps)))
        worst = steps[-1]
        for done in range(rounds):
            subspace = _leading(factor, self.fixed, count, self.frame)
            worst = self._worst(subspace, worst.mixtures)
            if worst.bound < least * (1 - 1e-6):
                best, least = subspace, worst.bound
            weight = 2 / (done + 5)
            factor = _compress(np.hstack([np.sqrt(1 - weight) * factor, np.sqrt(weight) * worst.moments[0]]))
        return best
