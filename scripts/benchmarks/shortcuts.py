"""Our shortcuts against the paper's algorithms as written, which are timed in part and extrapolated."""

import statistics

import numpy as np
from harness import MEDIUM, SMALL, block, check, grid, medians, megabytes, timed, with_memory

import reduction


def sweep(repeats: int) -> None:
    """The prior over all 21⁴ points, against a full solve for each."""
    training, problem = grid(21), block(SMALL)
    some = training[:: len(training) // 1000]

    def ours() -> tuple[float, reduction.Prior]:
        fresh = block(SMALL)
        return timed(lambda: reduction.build_prior(fresh, 45, training=training))

    (mine, prior), (other, states) = medians(
        repeats, ours, lambda: timed(lambda: reduction.Snapshots(problem.solve(some)))
    )
    check(prior.basis.distances(states) <= prior.widths, "a full solve lies outside the widths")
    other *= len(training) / len(some)
    print(
        f"prior of {len(prior.basis)} vectors over {len(training):,} points: {mine:.3g} s and "
        f"{megabytes():.0f} MB, full solves {other:.0f} s (extrapolated from {len(some):,}), "
        f"{other / mine:.0f} times faster"
    )


def sampling(repeats: int) -> None:
    """2,205 samples and 50 vectors at 263,000 unknowns, against forming each sample."""
    problem = block(MEDIUM)
    prior = reduction.build_prior(problem, 25, training=grid(6))
    sensors, model = (
        reduction.Sensors.spanning(reduction.Basis.random(problem, 25)),
        reduction.project(problem, prior.basis),
    )
    readings = model.outputs(model.solve(grid(21, 2)[:, [0, 1, 0, 1]]), sensors)
    posterior, part = reduction.Posterior(prior, sensors, readings, cylinders="last"), 35

    def literal() -> reduction.Basis:
        return reduction.greedy(posterior.sample()[::part], 50)[0]

    ours = [
        with_memory(lambda: posterior.reduce(50, method="sampling", certify=False)) for _ in range(repeats)
    ]
    result = ours[-1][2]
    seconds, memory = (statistics.median(run[index] for run in ours) for index in (0, 1))
    other = part * timed(literal)[0]
    needed = 8e-6 * len(result.samples) * problem.space.size
    formed = result.basis.distances(result.samples[::part]).max(axis=0)
    estimated = posterior.sampled_errors([result.basis])[0]
    check(np.abs(np.log(formed / estimated)) < np.log(3), "the errors on formed samples and in coordinates")
    print(
        f"sample and greedy, {len(result.samples):,} samples, 50 vectors, {problem.space.size:,} unknowns: "
        f"{seconds:.3g} s and {memory:.0f} MB more, on full vectors {other:.0f} s (extrapolated from one in "
        f"{part}) and {needed:.0f} MB for the samples alone, {other / seconds:.0f} times faster in "
        f"{needed / memory:.0f} times less memory"
    )
