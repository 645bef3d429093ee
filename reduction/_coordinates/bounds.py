"""Upper bounds on the distance to a subspace, over all the states of all rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from reduction._coordinates.dense import Array, Indices, Spread, farthest, first_largest, reject
from reduction._coordinates.geometry import Log, View
from reduction._coordinates.row import Row
from reduction._coordinates.trust_region import Stretch

# An unobserved direction at a smaller angle than this to the subspace counts as lying in it.
CONTAINED = 1e-8
_MOST_TIGHTENED = 48
_CORE_ROWS, _CORE_PATTERNS = 512, 8


@dataclass
class Worst:
    """A bound over some rows, with what was learnt on the way."""

    bound: float
    row: int  # where the bound is reached, as a place in the user's table
    floor: float = 0.0  # the largest bound of a row that got its own mixture: no mixture would do better
    mixtures: list[Array] = field(default_factory=list)  # those rows' mixtures, worst row first
    moments: list[Array] = field(default_factory=list)  # and their worst states, see `Row.widest`


def escapes(view: View, subspace: Array) -> bool:
    """Whether some direction that nothing bounds leaves the subspace."""
    return bool(np.abs(reject(view.unobserved.T, subspace)).max(initial=0.0) > CONTAINED)


def row_bounds(
    log: Log, rows: Indices, mixture: Array | None, subspace: Array, origins: Array | None = None
) -> Array:
    """What one mixture proves about the distance to the subspace, moved to each row's origin if given."""
    bounds = np.full(len(log), np.inf)
    for view, group in log.groups(rows):
        if not escapes(view, subspace):
            ellipsoid = view.ellipsoid(mixture)
            centres, radii = ellipsoid.locate(log.values[group])
            if origins is not None:
                centres -= origins[group]
            bounds[group] = Stretch(ellipsoid.axes, subspace).distances(centres, radii)
    return bounds[rows]


def search(
    log: Log,
    subspace: Array,
    mixtures: Sequence[Array] = (),
    *,
    floor: float = 0.0,
    slack: float = 1e-3,
    moments: bool = False,
) -> Worst:
    """Find the best mixture for the row that is now worst, apply it to all rows, and repeat.

    Rows already proved to be within `floor` are left alone. The search ends within `slack` of the best
    that mixtures can do.
    """
    upper = np.full(len(log), np.inf)

    def apply(mixture: Array | None, rows: Indices) -> None:
        upper[rows] = np.minimum(upper[rows], row_bounds(log, rows, mixture, subspace))

    starting: Sequence[Array | None] = mixtures or [None]
    for mixture in starting:
        apply(mixture, np.flatnonzero(upper > floor))
    found: dict[int, tuple[Array, Array]] = {}
    for _ in range(_MOST_TIGHTENED):
        row = first_largest(upper)
        if row in found or upper[row] <= floor * (1 + slack) or np.isinf(upper[row]):
            break
        if len(log.view(row).weights) == 1 and not moments:
            floor = float(upper[row])
            break
        found[row] = Row(log, row).widest(subspace, tolerance=slack / 5)
        apply(found[row][0], np.array([row]))
        floor = max(floor, float(upper[row]))
        apply(found[row][0], np.flatnonzero(upper > floor))
    order = sorted(found, key=lambda row: -upper[row])
    return Worst(
        float(upper.max()),
        int(log.numbers[first_largest(upper)]),
        floor,
        [found[row][0] for row in order],
        [found[row][1] for row in order] if moments else [],
    )


def core_rows(log: Log, centres: Array) -> Indices:
    """Rows that stand for the log in a search: far apart, and of few patterns, as each costs a QR."""
    counts = np.bincount(log.pattern, minlength=len(log.patterns))
    used = np.flatnonzero(counts)
    common = used[np.argsort(-counts[used], kind="stable")[: _CORE_PATTERNS // 2]]
    gappy = used[np.argsort(log.patterns[used].sum(axis=1), kind="stable")[: _CORE_PATTERNS // 2]]
    rows = np.flatnonzero(np.isin(log.pattern, np.union1d(common, gappy)))
    if len(rows) > _CORE_ROWS:
        rows = rows[farthest(centres[rows], _CORE_ROWS // 2)]
    return np.union1d(rows, farthest(centres, _CORE_PATTERNS))


def certify(log: Log, core: Indices, subspaces: Sequence[Array], spread: Spread) -> list[Worst]:
    """The bound over all rows for each subspace.

    The core rows are searched first. Their bound and mixtures then settle most other rows in one pass.
    """
    inner = log.take(core)
    firsts: list[Worst] = spread(lambda subspace: search(inner, subspace), subspaces)
    if len(core) == len(log):
        return firsts
    chunks = log.chunks()

    def finish(task: tuple[int, Indices]) -> Worst:
        first = firsts[task[0]]
        if np.isinf(first.bound):
            return first
        return search(log.take(task[1]), subspaces[task[0]], first.mixtures[:3], floor=first.floor)

    found = spread(finish, [(which, chunk) for which in range(len(subspaces)) for chunk in chunks])
    results = []
    for which, first in enumerate(firsts):
        parts = [first, *found[which * len(chunks) : (which + 1) * len(chunks)]]
        bounds = np.array([part.bound for part in parts])
        results.append(Worst(float(bounds.max()), parts[first_largest(bounds)].row))
    return results
