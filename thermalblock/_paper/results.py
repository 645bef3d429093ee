"""What the experiments measure."""

from dataclasses import dataclass

from thermalblock._paper.setups import Array

SETS = ("manifold", "posterior")
METHODS = ("perf", "point", "post single", "post multi", "minimax", "prior single", "prior multi")

type Errors = dict[tuple[str, str], Array]
"""For a set and a method, the largest distance to the basis. The last index is its dimension, from 0."""


@dataclass(frozen=True)
class WorstCase:
    """The largest distance from a whole posterior to a basis. It lies between `attained` and `bound`.

    `sampled` is the paper's estimate of it.
    """

    method: str
    dimension: int
    sampled: float
    attained: float | None
    bound: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Theorem:
    """Theorem 1 for a panel, in the paper's symbols: its inputs, and its sequences from dimension 0."""

    k: int
    width: float
    p: int
    q: int
    k_star: int
    from_angles: Array
    from_coverage: Array
    bounds: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Panel:
    """The results for one setup, m sensors and a prior of dimension n. `errors` has a row for each repeat."""

    setup: int
    m: int
    n: int
    errors: Errors
    worst_cases: list[WorstCase]
    theorem: Theorem

    def curve(self, over: str, method: str) -> Array:
        """The mean over the repeats."""
        errors = self.errors[over, method]
        # Round-off can put the mean of equal numbers beside them.
        return errors.mean(axis=0).clip(errors.min(axis=0), errors.max(axis=0))

    @property
    def prior_width(self) -> float:
        """The width of V_n."""
        return float(self.curve("manifold", "prior single")[self.n])
