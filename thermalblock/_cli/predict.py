"""`predict`: the reduced model, from a stored result alone."""

from argparse import Namespace

from mpi4py import MPI

import numpy as np

import reduction
from thermalblock._cli.files import labelled, spare
from thermalblock._cli.job import say, upwards, warn

_RESERVED = ("error_bound", "outside_range")


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """The ranks share the rows."""
    model = reduction.load_model(arguments.result, comm=comm)
    table = reduction.read_parameters(arguments.parameters, model)
    probes = reduction.read_sensors(arguments.at, model) if arguments.at else reduction.Sensors(model, [])
    for name in set(_RESERVED) & set(probes.names):
        raise reduction.InputError(f"{arguments.at}: a probe is called {name!r}, as a column is. Rename it.")

    mine = np.array_split(table.values, comm.size)[comm.rank]
    solutions = model.solve(mine)
    errors = np.concatenate(comm.allgather(model.error_bound(mine, solutions)))
    outputs = model.outputs(np.vstack(comm.allgather(solutions)), probes)
    outside = model.outside(table)
    columns = dict(zip(probes.names, outputs.T, strict=True))
    columns |= dict(zip(_RESERVED, (errors, outside.astype(int)), strict=True))
    spare(
        comm,
        arguments.out,
        [arguments.parameters, arguments.at, arguments.result, arguments.result / "result.h5"],
    )
    reduction.write_table(arguments.out, labelled(table.labels, columns), comm=comm)

    if outside.any():
        assert table.lines is not None
        warn(
            comm,
            f"{arguments.parameters}: {outside.sum():,} of {len(table):,} rows lie outside the ranges, "
            f"the first on line {table.lines[outside.argmax()]}. The column outside_range marks them.",
        )
    if not model.certified:
        warn(comm, "The model's coercivity is not known, so error_bound is an estimate and no bound.")
    say(
        comm,
        f"Wrote {len(table):,} rows to {arguments.out}. The largest error_bound is {upwards(errors.max())}.",
    )
