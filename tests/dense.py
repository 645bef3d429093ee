"""Small posteriors as plain matrices, and references that share no code with the package."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from reduction import Basis, Posterior, Prior, Sensors, Snapshots


@dataclass
class Scene:
    """Everything is in coordinates x that are orthonormal, with the prior's vectors first.

    The package sees the vectors `axes @ x`, in a product that is not the Euclidean one.
    """

    size: int
    widths: np.ndarray
    sensing: np.ndarray
    accuracy: np.ndarray | float = 0.0
    truths: np.ndarray = None
    readings: np.ndarray = None
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        self.widths, self.sensing = np.array(self.widths, float), np.array(self.sensing, float)
        self.accuracy = np.broadcast_to(self.accuracy, len(self.sensing)).astype(float)
        if self.readings is None:
            self.readings = self.truths @ self.sensing.T
        rng = np.random.default_rng(self.size)
        lengths = rng.uniform(0.5, 2, self.size)
        self.axes = lengths[:, None] * np.linalg.qr(rng.standard_normal((self.size, self.size)))[0]
        self.inverse = self.axes.T / lengths**2
        self.space = Snapshots(self.axes.T[:1], product=np.diag(lengths**-2.0)).space

    def basis(self, rows):
        return Basis(self.space, np.reshape(rows, (-1, self.size)) @ self.axes.T)

    def sensors(self, rows, accuracy=0.0):
        return Sensors(self.space, np.asarray(rows) @ self.inverse, accuracy=accuracy)

    def coordinates(self, states):
        return states.to_numpy() @ self.inverse.T

    @cached_property
    def prior(self):
        return Prior(self.basis(np.eye(len(self.widths) - 1, self.size)), self.widths)

    @cached_property
    def posterior(self):
        return Posterior(self.prior, self.sensors(self.sensing, self.accuracy), self.readings, **self.options)

    def constraints(self, row):
        """Pairs (A, b) that each say |A x - b| <= 1, and the matrix and right side of the equalities."""
        readings, identity = self.readings[row], np.eye(self.size)
        exact, noisy = (~np.isnan(readings) & kind for kind in (self.accuracy == 0, self.accuracy > 0))
        known = np.flatnonzero(np.isfinite(self.widths))
        balls = [(identity[j:] / self.widths[j], np.zeros(self.size - j)) for j in known]
        if noisy.any():
            gain = 1 / (self.accuracy[noisy] * np.sqrt(noisy.sum()))
            balls.append((gain[:, None] * self.sensing[noisy], gain * readings[noisy]))
        return balls, self.sensing[exact], readings[exact]

    def assert_feasible(self, state, row, slack=1e-8):
        balls, matrix, values = self.constraints(row)
        assert max(np.linalg.norm(a @ state - b) for a, b in balls) <= 1 + slack
        scale = np.linalg.norm(matrix, axis=1) * (np.linalg.norm(state) + self.widths[-1])
        assert np.all(np.abs(matrix @ state - values) <= 1e-11 * scale)

    def maximise(self, row, matrix, shift=None, starts=2):
        """The largest |matrix @ x - shift|, or `matrix @ x` for a vector, that SLSQP finds in a row.

        Its answer is drawn back towards the row's true state until it is feasible.
        """
        balls, equalities, _ = self.constraints(row)
        lengths = np.linalg.norm(equalities, axis=1)
        free = null_space(equalities[lengths > 0] / lengths[lengths > 0, None], 1e-12)
        truth, rng = self.truths[row], np.random.default_rng(row)
        _, values, right = np.linalg.svd(np.vstack([a for a, _ in balls]) @ free, full_matrices=False)
        chart = free @ right.T / values
        balls = [(a @ chart, b - a @ truth) for a, b in balls]
        slope, start = matrix @ chart, matrix @ truth - (0 if shift is None else shift)

        def value(u):
            return slope @ u + start if matrix.ndim == 1 else np.linalg.norm(slope @ u + start)

        def gradient(u):
            return slope if matrix.ndim == 1 else (slope @ u + start) @ slope / value(u)

        def room(u):
            return np.array([1 - np.sum((a @ u - b) ** 2) for a, b in balls])

        best = first = value(np.zeros(len(values)))
        unit = np.linalg.norm(slope)
        guesses = rng.standard_normal((starts, len(values)))
        for guess in [*guesses, *-guesses][: 2 * starts - (matrix.ndim == 1)] if unit else ():
            u = minimize(
                lambda u: (first - value(u)) / unit,
                guess,
                jac=lambda u: -gradient(u) / unit,
                method="SLSQP",
                constraints={
                    "type": "ineq",
                    "fun": room,
                    "jac": lambda u: np.array([-2 * (a @ u - b) @ a for a, b in balls]),
                },
                options={"ftol": 1e-12, "maxiter": 80},
            ).x
            shrunk = (u * (1 - cut) for cut in np.logspace(-11, 0, 23))
            best = max(best, next((value(v) for v in shrunk if room(v).min() >= 0), best))
        return best

    def farthest(self, basis):
        """The largest distance to a basis that SLSQP finds over all rows, less its own round-off."""
        vectors = self.coordinates(basis)
        across = np.eye(self.size) - vectors.T @ vectors
        found = max(self.maximise(row, across) for row in range(len(self.readings)))
        return found - 1e-15 * self.widths[np.isfinite(self.widths)][0]


def scene(
    seed, *, size=12, n=5, m=4, rows=3, decades=2.0, accuracy=0.0, single=False, missing=0.0, scale=1.0
):
    """A random scene whose true states are feasible, with each reading within its accuracy."""
    rng = np.random.default_rng(seed)
    widths = scale * np.logspace(0, -decades, n + 1)
    truths = rng.standard_normal((rows, size)) * widths[np.minimum(np.arange(size), n)]
    levels = [np.linalg.norm(truths[:, j:], axis=1) / widths[j] for j in range(n + 1)]
    truths *= (rng.uniform(0.3, 0.98, rows) / np.max(levels, axis=0))[:, None]
    sensing, accuracy = rng.standard_normal((m, size)), scale * np.asarray(accuracy)
    readings = truths @ sensing.T + accuracy * rng.uniform(-1, 1, (rows, m))
    readings[rng.random(readings.shape) < missing] = np.nan
    if single:
        widths[:-1] = np.inf
    return Scene(size, widths, sensing, accuracy, truths, readings)


def distance(states, vectors):
    return np.linalg.norm(states - states @ vectors.T @ vectors, axis=-1)


def literal_greedy(states, dimension):
    """Algorithm 1 as printed: the vectors, and the largest distance at each dimension from 0."""
    vectors, errors = np.zeros((0, states.shape[1])), []
    for _ in range(dimension):
        errors.append(distance(states, vectors).max())
        pick = states[np.argmax(distance(states, vectors))]
        vectors = np.linalg.qr(np.vstack([vectors, pick]).T)[0].T
    return vectors, np.array([*errors, distance(states, vectors).max()])


def adapted(scene):
    """The cosines, v* and w* as rows, and the matrix that turns readings into products with w*."""
    n = len(scene.widths) - 1
    w, factor = np.linalg.qr(scene.sensing.T)
    left, cosines, right = np.linalg.svd(w[:n].T)
    return cosines, right @ np.eye(n, scene.size), (w @ left).T, left.T @ np.linalg.inv(factor.T)
