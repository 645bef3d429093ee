"""Running the experiments on any number of ranks, with the same results.

A problem this small gains nothing from being split. So each rank holds all of it, and the repeats are dealt.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from reduction import Basis, greedy, on_each, on_root
from thermalblock._paper.experiment import STRIDES, Experiment
from thermalblock._paper.results import Panel
from thermalblock._paper.setups import Sizes, first_setup, second_setup, thermal_block


def deal(comm: MPI.Comm, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """Run each task on one rank, and give all ranks the results in order. Collective."""
    shares = comm.allgather(on_each(comm, lambda: [task() for task in tasks[comm.rank :: comm.size]]))
    return [shares[i % comm.size][i // comm.size] for i in range(len(tasks))]


def _compile_forms() -> None:
    Basis.random(thermal_block(MPI.COMM_SELF), 1)


def run_experiments(
    comm: MPI.Comm,
    setups: Sequence[int],
    sizes: Sizes,
    *,
    repeats: int,
    seed: int,
    announce: Callable[[str], None] = lambda _: None,
) -> list[Panel]:
    """The four panels of each setup, on every rank. Collective."""
    # Ranks that compile the same form at once wait for each other, and give up after some seconds.
    on_root(comm, _compile_forms)
    panels = []
    # Round-off depends on the number of threads, which would otherwise differ with and without mpirun.
    with threadpool_limits(1, "blas"):
        problem = on_each(comm, partial(thermal_block, MPI.COMM_SELF))
        for number in setups:
            announce(f"setup {number}: prior and true states")
            setup = on_each(comm, partial(first_setup if number == 1 else second_setup, problem, sizes, seed))
            perf = on_each(comm, partial(greedy, setup.manifold, sizes.dimension))[0]
            for m, n in itertools.product(sizes.counts, repeat=2):
                announce(f"setup {number}: m = {m}, n = {n}")
                experiment = on_each(comm, partial(Experiment, setup, perf, m, n, sizes, seed))
                draws = [partial(experiment.errors, repeat) for repeat in range(repeats)]
                searches = [partial(experiment.worst_cases, method) for method in STRIDES]
                theorem, *found = deal(comm, [experiment.theorem, *searches, *draws])
                cases, errors = list(itertools.chain(*found[: len(searches)])), found[len(searches) :]
                stacked = {key: np.array([draw[key] for draw in errors]) for key in errors[0]}
                panels.append(
                    Panel(setup=number, m=m, n=n, errors=stacked, worst_cases=cases, theorem=theorem)
                )
    return panels
