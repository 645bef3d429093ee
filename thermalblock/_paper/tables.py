"""The results as columns of CSV files."""

from collections.abc import Iterable, Sequence

from thermalblock._paper.claims import Claim
from thermalblock._paper.results import METHODS, SETS, Panel

type Columns = dict[str, list[object]]


def _columns(names: str, rows: Iterable[Sequence[object]]) -> Columns:
    return {name: list(cells) for name, *cells in zip(names.split(","), *rows, strict=True)}


def curves(panels: Sequence[Panel]) -> Columns:
    """The paper's curves and minimax, with their range over the repeats."""
    rows = []
    for panel in panels:
        for over in SETS:
            for method in METHODS:
                errors, mean = panel.errors[over, method], panel.curve(over, method)
                for i in range(1, len(mean)):
                    spread = errors[:, i].min(), errors[:, i].max()
                    rows.append((panel.setup, panel.m, panel.n, over, method, i, mean[i], *spread))
    return _columns("setup,m,n,over,method,dimension,mean,min,max", rows)


def worst_cases(panels: Sequence[Panel]) -> Columns:
    """The true worst case in the first repeat."""
    rows = (
        (panel.setup, panel.m, panel.n, case.method, case.dimension, case.sampled, case.attained, case.bound)
        for panel in panels
        for case in panel.worst_cases
    )
    return _columns("setup,m,n,method,dimension,sampled,attained,bound", rows)


def theorems(panels: Sequence[Panel]) -> Columns:
    """The inputs and the sequences of Theorem 1."""
    rows = []
    for panel in panels:
        found = panel.theorem
        inputs = found.k, found.width, panel.prior_width, found.p, found.q, found.k_star
        for i in range(1, len(found.bounds)):
            sequences = found.from_angles[i], found.from_coverage[i], found.bounds[i]
            rows.append((panel.setup, panel.m, panel.n, *inputs, i, *sequences))
    return _columns(
        "setup,m,n,k,width,prior_width,p,q,k_star,dimension,from_angles,from_coverage,bound", rows
    )


def verdicts(claims: Sequence[Claim]) -> Columns:
    """The claims, each with what was measured."""
    rows = ((c.setup, c.name, c.paper, c.test, c.ours, "yes" if c.holds else "no") for c in claims)
    return _columns("setup,claim,paper,test,ours,holds", rows)


def markdown(columns: Columns) -> str:
    """Columns of text as a Markdown table."""
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
