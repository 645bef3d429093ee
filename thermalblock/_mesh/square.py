"""The crossed unit square, with the groups of the built-in mesh."""

import numpy as np

from thermalblock._mesh.elements import Kind
from thermalblock._mesh.whole import WholeMesh

_REGIONS = {1: "bottom_left", 2: "bottom_right", 3: "top_left", 4: "top_right"}
_BOUNDARIES = {1: "bottom", 2: "top", 3: "left", 4: "right"}


def count_nodes(side: int) -> int:
    """The number of nodes with `side` squares along each edge."""
    return (side + 1) ** 2 + side**2


def crossed_square(side: int) -> WholeMesh:
    """`side` × `side` squares, each cut into four triangles by its diagonals."""
    row, column = np.divmod(np.arange(side**2, dtype=np.int32), side)
    grid_row, grid_column = np.divmod(np.arange((side + 1) ** 2), side + 1)
    points = (
        np.vstack([np.column_stack([grid_column, grid_row]), np.column_stack([column, row]) + 0.5]) / side
    )

    low = row * (side + 1) + column
    high = low + side + 1
    centre = (side + 1) ** 2 + row * side + column
    # A square's triangles come in the order of the boundaries. Each has its outer edge opposite its
    # first vertex, which makes that edge its facet 0.
    edges = [(low, low + 1), (high, high + 1), (low, high), (low + 1, high + 1)]
    cells = np.stack([np.column_stack([centre, *edge]) for edge in edges], axis=1).reshape(-1, 3)
    blocks = 1 + (2 * column >= side) + 2 * (2 * row >= side)

    outer = np.flatnonzero(np.column_stack([row == 0, row == side - 1, column == 0, column == side - 1]))
    facets = np.column_stack([outer, np.zeros_like(outer), outer % 4 + 1]).astype(np.int32)
    tags = np.repeat(blocks.astype(np.int32), 4)
    return WholeMesh(Kind("triangle", 3), points, cells, tags, facets, _REGIONS, _BOUNDARIES, frozenset())
