"""Stored results. docs/storage.md gives the format."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from reduction._coordinates.box import Box
from reduction._coordinates.galerkin import Galerkin
from reduction._fem import portable
from reduction._fem.space import MeshSpace
from reduction._io.inputs import File
from reduction._model import ReducedModel
from reduction._prior import Prior
from reduction._results import Result
from reduction._spaces.archive import Archive, Distributed, write_archive
from reduction._spaces.block import Block
from reduction._spaces.coefficients import Coefficients, Stability
from reduction._spaces.errors import InputError
from reduction._spaces.parallel import share
from reduction._spaces.runtime import stage
from reduction._spaces.signature import Signature
from reduction._spaces.space import Space, space_of
from reduction._spaces.states import Basis, stored

_KIND = "thermalblock result"
_SCALARS = (
    *("bound", "attained", "worst_row", "unobserved", "method", "seed"),
    *("model_error", "tolerance", "limit", "prior_dimension", "scale"),
)


def save_result(path: File, result: Result, model: ReducedModel | None = None) -> None:
    """Store a result with its mesh and, if given, the model on its basis. Collective.

    The file appears whole or not at all, and opens on any number of ranks.
    """
    space = result.basis.space
    with stage("store"):
        notes = {name: getattr(result, name) for name in _SCALARS}
        notes |= {
            "assumption": result.prior.assumption,
            "size": space.size,
            "signature": asdict(space._signature),
        }
        small = {
            "widths": result.prior.widths,
            "bounds": result.bounds,
            "skipped": np.array(result.skipped, np.int64),
        }
        worst = result.worst_state
        vectors = {
            "basis": result.basis._block.rows,
            "prior": result.prior.basis._block.rows,
            "offset": space._offset[None],
            "fixed": space._fixed[None].astype(np.int64),
            "worst_state": np.empty((0, space._local)) if worst is None else worst._form(np.arange(1)),
        }
        large = {name: Distributed(rows, space._router) for name, rows in vectors.items()}
        if isinstance(space, MeshSpace) and (packed := portable.pack(space)):
            notes["mesh"], notes["sobolev"] = packed[0], space._sobolev
            large |= packed[1]
        if model is not None:
            notes["model"] = _describe(model, result)
            small |= {
                f"model/{name}": getattr(model._galerkin, name)
                for name in ("operators", "loads", "residuals")
            }
        write_archive(Path(path), space.comm, _KIND, notes, small, large)


def _describe(model: ReducedModel, result: Result) -> dict[str, Any]:
    if model.basis is not result.basis:
        raise InputError("The model is on another basis. Make it with project(problem, result.basis).")
    if not (model._theta.storable and model._phi.storable) or callable(model._stability.constant):
        raise InputError(
            "A model with Python functions for coefficients or coercivity cannot be stored. "
            "Store the result alone, and call `project` after loading it."
        )
    return {
        "parameters": model.parameters,
        "theta": model._theta.terms,
        "phi": model._phi.terms,
        "stability": asdict(model._stability),
        "precision": model._galerkin.precision,
        "symmetric": model._galerkin.symmetric,
        "least_squares": model._galerkin.least_squares,
    }


def _open(path: File, comm: MPI.Comm) -> Archive:
    inside = Path(path) / "result.h5"
    return Archive(inside if comm.bcast(inside.parent.is_dir()) else Path(path), comm, _KIND)


def _space(archive: Archive, given: Space | None) -> Space:
    notes, comm = archive.notes, archive.comm
    if given is not None:
        if not given._signature.matches(Signature(**notes["signature"])):
            raise InputError(
                f"{archive.path} was made on another mesh, or with another element, Dirichlet conditions or "
                "inner product. Load it with the problem that made it, "
                + (
                    "or with none."
                    if "mesh" in notes
                    else "and on as many ranks if its elements are not Lagrange."
                )
            )
        return given
    space: Space
    if "mesh" in notes:
        space = portable.unpack(archive, notes["mesh"], comm)
        space._sobolev = notes["sobolev"]
    else:
        mine = share(comm, notes["size"])
        space = Space(comm, np.zeros(mine.stop - mine.start, bool), None)
    space._fix(archive.large("fixed", space._router)[0] > 0)
    space._offset = archive.large("offset", space._router)[0]
    space._signature = Signature(**notes["signature"])
    return space


def _block(archive: Archive, name: str, space: Space) -> Block:
    return Block.of(space, archive.large(name, space._router))


def load_result(path: File, problem: Any = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Result:
    """Open a stored result, or the result.h5 in a folder. Collective.

    Args:
        path: The file.
        problem: The `Problem` or `Snapshots` into whose space it is read. By default the stored mesh is used.
        comm: The ranks, if there is no problem.
    """
    given = None if problem is None else space_of(problem)
    with stage("store"), _open(path, given.comm if given else comm) as archive:
        space, notes = _space(archive, given), archive.notes
        worst = _block(archive, "worst_state", space)
        return Result(
            **{name: notes[name] for name in _SCALARS},
            basis=Basis._of(_block(archive, "basis", space)),
            prior=Prior(
                Basis._of(_block(archive, "prior", space)), archive.small("widths"), notes["assumption"]
            ),
            bounds=archive.small("bounds"),
            skipped=tuple(archive.small("skipped").tolist()),
            worst_state=stored(worst) if worst.count else None,
        )


def load_model(path: File, problem: Any = None, *, comm: MPI.Comm = MPI.COMM_WORLD) -> ReducedModel:
    """Open the reduced model of a stored result. The arguments are those of `load_result`. Collective."""
    given = None if problem is None else space_of(problem)
    with stage("store"), _open(path, given.comm if given else comm) as archive:
        if "model" not in archive.notes:
            raise InputError(f"{archive.path} holds no reduced model. Pass one to save_result.")
        notes = archive.notes["model"]
        names, (low, high) = (
            tuple(notes["parameters"]),
            np.reshape(list(notes["parameters"].values()), (-1, 2)).T,
        )
        theta, phi = (Coefficients(names, tuple(map(tuple, notes[key]))) for key in ("theta", "phi"))
        operators, loads, residuals = (
            archive.small(f"model/{name}") for name in ("operators", "loads", "residuals")
        )
        galerkin = Galerkin(
            operators,
            loads,
            residuals,
            notes["precision"],
            notes["symmetric"],
            notes.get("least_squares", False),
        )
        basis = Basis._of(_block(archive, "basis", _space(archive, given)))
        return ReducedModel(
            basis, Box(names, low, high), theta, phi, galerkin, Stability(**notes["stability"])
        )
