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


def _drawn_on(function_space: Any) -> Any:
    """The Lagrange space of a mesh of the same cells. XDMF holds values only at a mesh's own nodes."""
    mesh, element = function_space.mesh, function_space.ufl_element()
    if element.is_mixed:
        raise InputError(
            "XDMF holds no mixed fields. Write the parts of `states.function(i)` with dolfinx.io."
        )
    degree = mesh.geometry.cmaps[0].degree
    if degree == 1 < element.degree:
        degree = 2
        mesh = fem.interpolate_geometry(mesh, fem.coordinate_element(mesh.topology.cell_type, 2))
    variant = basix.LagrangeVariant.equispaced
    shape = tuple(function_space.value_shape) or None
    return fem.functionspace(
        mesh, basix.ufl.element("Lagrange", mesh.basix_cell(), degree, variant, shape=shape)
    )


def write_xdmf(path: Path, states: States, name: str, steps: list[float]) -> None:
    """Write each state as a time step. Collective."""
    field = fem.Function(_drawn_on(states.space.function_space), name=name)
    with io.XDMFFile(states.space.comm, path, "w") as file:
        file.write_mesh(field.function_space.mesh)
        for index, step in enumerate(steps):
            field.interpolate(states.function(index))
            file.write_function(field, step)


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
