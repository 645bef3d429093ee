"""States as fields that ParaView opens, and as plain arrays."""

from pathlib import Path
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, io

from reduction._coordinates.dense import Array
from reduction._spaces.errors import InputError
from reduction._spaces.space import Space
from reduction._spaces.states import States


def _fields(function_space: Any, name: str) -> tuple[Any, Any]:
    """A Lagrange function on the mesh, and its twin on a mesh whose nodes are its unknowns, as XDMF needs."""
    mesh = drawn = function_space.mesh
    element, degree = function_space.ufl_element(), mesh.geometry.cmaps[0].degree
    if element.is_mixed:
        raise InputError(
            "XDMF holds no mixed fields. Write the parts of `states.function(i)` with dolfinx.io."
        )
    variant, shape = basix.LagrangeVariant.equispaced, tuple(function_space.value_shape) or None
    if degree == 1 < element.degree:
        degree = 2
        drawn = fem.interpolate_geometry(
            mesh, fem.coordinate_element(mesh.topology.cell_type, 2, int(variant))
        )
    nodal = basix.ufl.element("Lagrange", mesh.basix_cell(), degree, variant, shape=shape)
    field = fem.Function(fem.functionspace(mesh, nodal), name=name)
    return field, field if drawn is mesh else fem.Function(fem.functionspace(drawn, nodal), name=name)


def write_xdmf(path: Path, states: States, name: str, steps: list[float]) -> None:
    """Write each state as a time step. Collective."""
    field, twin = _fields(states.space.function_space, name)
    with io.XDMFFile(states.space.comm, path, "w") as file:
        file.write_mesh(twin.function_space.mesh)
        for index, step in enumerate(steps):
            field.interpolate(states.function(index))
            twin.x.array[:] = field.x.array  # the meshes share their topology, and so the numbering
            file.write_function(twin, step)


def coordinates(space: Space) -> Array:
    """Where each of this rank's unknowns sits. No columns if that is not known."""
    function_space = space.function_space
    if function_space is None:
        return np.empty((space._local, 0))
    dimension = function_space.mesh.geometry.dim
    if not function_space.ufl_element().is_mixed:
        points = function_space.tabulate_dof_coordinates()[:, :dimension]
        return np.repeat(points, function_space.dofmap.index_map_bs, axis=0)[: space._local]
    columns = []
    for axis in range(dimension):
        position = fem.Function(function_space)
        for part in position.split():
            entries = int(np.prod(part.function_space.value_shape))
            part.interpolate(lambda x, axis=axis, entries=entries: np.tile(x[axis], (entries, 1)))
        columns.append(position.x.array[: space._local])
    return np.column_stack(columns)
