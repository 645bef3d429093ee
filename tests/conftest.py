"""One suite, run serially and under mpirun."""

import gc
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import pytest
from hypothesis import HealthCheck, settings
from petsc4py import PETSc

import reduction
from thermalblock._case import read_case
from thermalblock._heat import case_mesh, heat_problem

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        left_out = [item for item in items if any(map(item.get_closest_marker, ("serial", "ranks")))]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    gc.freeze()  # or the collection after each test would walk every imported module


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


@pytest.fixture(scope="session")
def block():
    """The built-in case."""
    case = read_case(None, MPI.COMM_WORLD)
    problem = heat_problem(case, case_mesh(case, MPI.COMM_WORLD))
    sensors = reduction.read_sensors(case.sensors.file, problem)
    return SimpleNamespace(
        problem=problem,
        prior=reduction.build_prior(problem, 25),
        sensors=sensors,
        readings=reduction.read_readings(case.readings.file, sensors),
        parameters=reduction.read_parameters(case.path.with_name("parameters.csv"), problem),
    )


@pytest.fixture
def heat(folder):
    """Builds the heat problem of a case file's text."""

    def build(text):
        reduction.on_root(MPI.COMM_WORLD, lambda: (folder / "case.toml").write_text(text))
        case = read_case(folder / "case.toml", MPI.COMM_WORLD)
        return heat_problem(case, case_mesh(case, MPI.COMM_WORLD))

    return build
