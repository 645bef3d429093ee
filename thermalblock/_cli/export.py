"""`export`: a stored result for NumPy."""

from argparse import Namespace

from mpi4py import MPI

import reduction
from thermalblock._cli.files import spare
from thermalblock._cli.job import say


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """The rows' order is the same on any number of ranks."""
    result = reduction.load_result(arguments.result, comm=comm)
    spare(comm, arguments.file, [arguments.result, arguments.result / "result.h5"])
    reduction.export_result(arguments.file, result)
    say(comm, f"Wrote points, offset, basis, prior and widths to {arguments.file}.")
