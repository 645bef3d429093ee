"""What the model alone says: nested subspaces, and how far from each a state can lie."""

import logging
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reduction._coordinates.box import climb
from reduction._coordinates.dense import Array, batches
from reduction._spaces.block import Block
from reduction._spaces.checkpoint import Checkpoint, Folder
from reduction._spaces.coefficients import Stability
from reduction._spaces.errors import InputError, require_count
from reduction._spaces.memory import require_memory
from reduction._spaces.parallel import spread
from reduction._spaces.rows import as_rows
from reduction._spaces.runtime import say, stage
from reduction._spaces.signature import Signature
from reduction._spaces.states import Basis, States, greedy
from reduction._spaces.surrogate import FLOOR, Fit, Surrogate
from reduction._spaces.system import System

_MARGIN = 1.05
_FILL, _STARTS = 1024, 3
# Part of a checkpoint's signature: raise it when the same inputs would give another prior.
_ALGORITHM = 1

_BOX = (
    "The widths were maximised over the parameter ranges by a search, checked at fresh parameters and "
    "given a margin of 5 %. They are not proved for every parameter."
)
_TRAINING = "The widths hold for the training parameters, and need not hold between them."
_ESTIMATED = " They include an error estimate for the reduced sweeps, since the coercivity is not known."
_SNAPSHOTS = "The widths are empirical: they were measured on snapshots, and other states may exceed them."


class Prior:
    """Nested subspaces V_0 ⊂ … ⊂ V_n, and their widths ε_j: every state lies within ε_j of V_j.

    Args:
        basis: V_j is the span of its first j vectors.
        widths: n + 1 positive numbers, from j = 0. Infinity means that nothing is claimed at that j.
        assumption: What the widths rest on, in words. Results and reports repeat it.
    """

    def __init__(self, basis: Basis, widths: ArrayLike, assumption: str = "The widths were given.") -> None:
        self.basis, self.space, self.assumption = basis, basis.space, assumption
        self.widths: Array = np.array(widths, dtype=float)
        if self.widths.shape != (len(basis) + 1,) or not np.all(self.widths > 0) or np.isinf(self.widths[-1]):
            raise InputError(
                f"A prior with {len(basis)} vectors needs {len(basis) + 1} positive widths, from dimension "
                "0, and the last must be finite."
            )


def build_prior(
    problem: Any,
    dimension: int = 25,
    *,
    training: Any = None,
    seed: int = 0,
    checkpoint: Folder | None = None,
) -> Prior:
    """Build the prior of a `Problem` by reduced sweeps, or of `Snapshots` by the greedy. Collective.

    Args:
        problem: A `Problem`, `Snapshots`, or any `States`.
        dimension: n. Past the numerical rank it is lowered, with a warning.
        training: A table of parameters for which the widths are to hold. By default, the whole of the ranges.
        seed: For the points with which the ranges are searched.
        checkpoint: A folder that keeps the work. A later call with the same inputs takes it from there.
    """
    require_count("dimension", dimension, 1)
    require_count("seed", seed)
    with stage("prior"):
        if isinstance(problem, States) and training is None:
            prior = _from_snapshots(problem, dimension)
        elif hasattr(problem, "_system"):
            prior = _from_system(problem._system, dimension, training, seed, checkpoint)
        else:
            raise InputError("A prior is built from a Problem, or from Snapshots without `training`.")
    if len(prior.basis) < dimension:
        say(
            prior.space.comm,
            f"The prior stops at dimension {len(prior.basis)}, not {dimension}: that is the numerical rank "
            "of its states, and further vectors would be noise.",
            logging.WARNING,
        )
    return prior


def _floored(widths: Array) -> Array:
    if widths[0] == 0:
        raise InputError(
            "All states are the same, so there is nothing to reduce. Add a load, source or flux."
        )
    return np.maximum(widths, FLOOR * widths[0])


def _from_snapshots(states: States, dimension: int) -> Prior:
    held_out = getattr(states, "_held_out", 0)
    basis, errors = greedy(states[: len(states) - held_out], dimension)
    basis = basis[: int(np.sum(errors[:-1] > FLOOR * errors[0]))]
    widths = basis.distances(states).max(axis=0) * (_MARGIN if held_out else 1.0)
    return Prior(basis, _floored(widths), _SNAPSHOTS)


def _from_system(system: System, dimension: int, training: Any, seed: int, folder: Folder | None) -> Prior:
    space, box = system.space, system.box
    if training is not None:
        training = as_rows(training, box.names, "training parameters").values
        if not len(training) or box.outside(training).any():
            raise InputError("The training parameters must be one or more rows within the problem's ranges.")
    size = min(3 * dimension // 2 + 2, space._free)
    require_memory(
        space.comm,
        8.0
        * size
        * ((len(system.operators) + 2) * space.size + 3 * len(() if training is None else training)),
        f"A prior of dimension {dimension} on {space.size:,} unknowns",
        "Lower the dimension, or use more machines.",
    )
    checkpoint = None if folder is None else Checkpoint(folder, space)
    if checkpoint:
        points = seed if training is None else [len(training), zlib.crc32(training.tobytes())]
        signature = system.signature + Signature([_ALGORITHM, int(dimension), points])
        _keep_stability(system, checkpoint)
        if kept := checkpoint.get("prior", signature):
            say(space.comm, f"prior: taken from {folder}")
            return Prior(Basis._of(Block.of(space, kept[0])), kept[1]["widths"], kept[1]["assumption"])

    surrogate = Surrogate(system, min(dimension, space._free), checkpoint)
    if training is None and len(box):
        fit, assumption = _fit_box(surrogate, np.random.default_rng(seed)), _BOX
    else:
        fit, assumption = surrogate.fit(box.middle if training is None else training), _TRAINING
    system.release()
    if surrogate.stalled:
        say(
            space.comm,
            f"The reduced sweeps are still inaccurate after {surrogate.basis.count} full solves. The widths "
            "include that error, so they may be far too wide. Narrow the ranges, or raise the dimension.",
            logging.WARNING,
        )
    assumption += "" if system.stability.certified else _ESTIMATED
    prior = Prior(Basis._of(surrogate.basis.combine(fit.subspace.T)), _floored(fit.widths), assumption)
    if checkpoint:
        vectors = prior.basis._block.rows
        checkpoint.put("prior", signature, vectors, widths=prior.widths.tolist(), assumption=assumption)
        checkpoint.drop("snapshot")
    return prior


def _keep_stability(system: System, checkpoint: Checkpoint) -> None:
    """A derived coercivity costs two factorisations."""
    if kept := checkpoint.get("coercivity", system.signature):
        system.known_stability = Stability(**kept[1]["stability"])
    elif system.stability.reference is not None:
        nothing = np.empty((0, system.space._local))
        checkpoint.put("coercivity", system.signature, nothing, stability=asdict(system.stability))


def _fit_box(surrogate: Surrogate, rng: np.random.Generator) -> Fit:
    """Train on corners and a space-filling set, add the local maxima of each distance, then validate."""
    box, comm = surrogate.system.box, surrogate.system.space.comm

    def reach(points: Array, fit: Fit) -> Array:
        parts = batches(len(points), 512)
        return np.vstack(
            spread(comm, lambda rows: surrogate.reach(box.at(points[rows]), fit.subspace), parts)
        )

    def peaks(points: Array, fit: Fit) -> Array:
        levels = np.round(1e4 * np.log(reach(points, fit) + 1e-300))  # round-off must not order ties
        starts = np.argsort(-levels, axis=0, kind="stable")[:_STARTS]
        labels = np.tile(np.arange(starts.shape[1]), len(starts))
        return climb(lambda at, j: reach(at, fit)[np.arange(len(j)), j], points[starts.ravel()], labels)

    def fill(count: int) -> Array:
        return np.unique(np.vstack([box.corners(rng), box.fill(rng, count)]), axis=0)

    count = _FILL * max(1, len(box) // 4)
    points = fill(count)
    points = np.unique(np.vstack([points, peaks(points, surrogate.fit(box.at(points)))]), axis=0)
    fit = surrogate.fit(box.at(points))
    if fit.widths[0] == 0:
        return fit
    widths = np.maximum(fit.widths, reach(peaks(points, fit), fit).max(axis=0))
    for _ in range(6):
        found = reach(peaks(fill(2 * count), fit), fit).max(axis=0)
        confirmed = np.all(found <= 1.01 * widths + FLOOR * widths[0])
        widths = np.maximum(widths, found)
        if confirmed:
            break
    return Fit(fit.subspace, _MARGIN * widths)
