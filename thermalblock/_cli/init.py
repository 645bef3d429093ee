"""`init`: a copy of the built-in case."""

import os
import shutil
from argparse import Namespace

from mpi4py import MPI

from reduction import InputError, on_root
from thermalblock._case import BUILT_IN_CASE
from thermalblock._cli.files import require_folder
from thermalblock._cli.job import say

_FILES = ("case.toml", "sensors.csv", "readings.csv", "parameters.csv", "probes.csv")


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    """Never replaces a file."""
    folder = arguments.folder

    def copy() -> None:
        if taken := [name for name in _FILES if os.path.lexists(folder / name)]:
            raise InputError(f"{folder} already holds {', '.join(taken)}. Choose a new folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            shutil.copyfile(BUILT_IN_CASE.with_name(name), folder / name)

    require_folder(comm, folder)
    on_root(comm, copy)
    say(comm, f"Wrote {', '.join(_FILES)} in {folder}. Edit them, then run `reduce {folder / 'case.toml'}`.")
