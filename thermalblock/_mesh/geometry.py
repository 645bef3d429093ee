"""Checks on where the nodes lie."""

import basix
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from thermalblock._mesh.elements import Kind, MeshFault

_CHUNK = 50_000
_MAX_COORDINATE = 1e30  # far beyond any unit in use, and volumes cannot overflow


def place(points: NDArray) -> str:
    """The middle of some points, as messages show it."""
    return f"({', '.join(f'{x:.6g}' for x in points.mean(axis=0))})"


def flattened(points: NDArray, dim: int) -> NDArray:
    """The points with `dim` coordinates each."""
    if not (np.abs(points) < _MAX_COORDINATE).all():
        raise MeshFault(f"has coordinates that are not finite, or beyond {_MAX_COORDINATE:g}. Mesh it again.")
    if points.shape[1] < dim:
        raise MeshFault("has 3D cells but only two coordinates for each node. Save it with x, y and z.")
    extent = np.ptp(points, axis=0)
    if (extent[dim:] > 1e-9 * extent.max()).any():
        raise MeshFault(
            "is a surface that does not lie in a plane z = constant. Turn a 2D model into the x-y plane. "
            "For a solid, put the volumes in physical groups and mesh with gmsh -3."
        )
    return np.ascontiguousarray(points[:, :dim])


def require_volume(points: NDArray, cells: NDArray, kind: Kind) -> None:
    """Refuse cells whose Jacobian vanishes or changes sign. Either orientation is fine."""
    shape = basix.CellType[kind.shape]
    element = basix.create_element(
        basix.ElementFamily.P, shape, kind.degree, basix.LagrangeVariant.equispaced
    )
    affine = kind.nodes == kind.dim + 1
    samples = np.asarray(basix.make_quadrature(shape, 0 if affine else 2 * kind.degree)[0])
    gradients = np.asarray(element.tabulate(1, samples))[1:, :, :, 0].transpose(1, 0, 2)
    flawed = np.empty(len(cells), dtype=bool)
    for start in range(0, len(cells), _CHUNK):
        nodes = points[cells[start : start + _CHUNK]]
        nodes -= nodes[:, :1].copy()
        volumes = np.linalg.det(gradients @ nodes[:, None])
        least = 1e-13 * np.abs(nodes).max(axis=(1, 2))[:, None] ** kind.dim
        flawed[start : start + _CHUNK] = ~((volumes > least).all(axis=1) | (volumes < -least).all(axis=1))
    if flawed.any():
        raise MeshFault(
            f"has flat or tangled cells: {flawed.sum():,} of {len(cells):,}, the first at "
            f"{place(points[cells[flawed.argmax()]])}. Mesh it again, more finely there."
        )


def require_joined(points: NDArray, cells: NDArray) -> None:
    """Refuse parts that touch but share no node: no heat would pass between them."""
    ends = (np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel())
    links = coo_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(len(points), len(points)))
    count, part = connected_components(links, directed=False)
    if count == 1:
        return
    pairs = KDTree(points).query_pairs(1e-10 * np.ptp(points, axis=0).max(), output_type="ndarray")
    if len(across := pairs[part[pairs[:, 0]] != part[pairs[:, 1]]]):
        raise MeshFault(
            f"has parts that touch at {place(points[across[0]])} but share no nodes, so no heat would pass "
            "between them. In Gmsh, join them with BooleanFragments or Coherence."
        )
