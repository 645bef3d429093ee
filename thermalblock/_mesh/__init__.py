"""Meshes with named regions and boundaries."""

from thermalblock._mesh.load import BUILT_IN_MESH, load_mesh
from thermalblock._mesh.tagged import TaggedMesh

__all__ = ["BUILT_IN_MESH", "TaggedMesh", "load_mesh"]
