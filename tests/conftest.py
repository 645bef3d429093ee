"""One suite, run serially and under mpirun."""

import gc
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import HealthCheck, settings
from petsc4py import PETSc

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("serial")])
        items[:] = [item for item in items if not item.get_closest_marker("serial")]


@pytest.fixture(autouse=True)
def _ranks_finish_together():
    yield
    if MPI.COMM_WORLD.size > 1:
        gc.collect()
        PETSc.garbage_cleanup()
        MPI.COMM_WORLD.barrier()


@pytest.fixture
def folder(tmp_path):
    """A scratch folder that all ranks share."""
    return Path(MPI.COMM_WORLD.bcast(str(tmp_path)))
