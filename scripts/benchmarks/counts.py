"""How often the ranks must wait for each other, which is what a cost model for many ranks needs."""

from collections import Counter
from typing import Any

from mpi4py import MPI

from harness import SMALL, block, launch

import reduction
from reduction._fem import space
from thermalblock._case import BUILT_IN_CASE

_COLLECTIVES = ("Allreduce", "allreduce", "allgather", "bcast", "alltoall", "Alltoallv", "gather", "exscan")


def collectives(repeats: int) -> None:
    """Count those of the built-in case, outside PETSc. They depend on neither the mesh nor the ranks."""
    calls: Counter[str] = Counter()

    def counted(name: str) -> Any:
        def call(self: MPI.Intracomm, *arguments: Any) -> Any:
            calls[name] += 1
            return getattr(MPI.Intracomm, name)(self, *arguments)

        return call

    def stage(name: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name}: {calls.total()} collectives {dict(calls)}")
        calls.clear()

    # One rank skips some collectives, so this must run on two.
    if MPI.COMM_WORLD.size == 1:
        print(launch(2, "-c", f"import counts; counts.collectives({repeats})"), end="")
        return
    # petsc4py knows a communicator by the module of its class.
    methods = {name: counted(name) for name in _COLLECTIVES} | {"__module__": "mpi4py.MPI"}
    counting = type("Counting", (MPI.Intracomm,), methods)(MPI.COMM_WORLD)
    space.communicator = lambda _: counting
    problem = block(SMALL)
    sensors = reduction.read_sensors(BUILT_IN_CASE.with_name("sensors.csv"), problem)
    readings = reduction.read_readings(BUILT_IN_CASE.with_name("readings.csv"), sensors)
    stage("assembly and sensors")
    prior = reduction.build_prior(problem, 25)
    stage("prior")
    result = reduction.Posterior(prior, sensors, readings).reduce(tolerance=0.05)
    stage("posterior and basis")
    reduction.project(problem, result.basis)
    stage("model")
