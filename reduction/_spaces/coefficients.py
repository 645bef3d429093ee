"""The functions of the parameters that weigh affine terms, and the coercivity that follows from them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from reduction._coordinates.box import Box
from reduction._coordinates.dense import Array
from reduction._spaces.errors import InputError

type Function = Callable[[Mapping[str, Any]], Any]
# The product of the parameters with these indices. It is data, so unlike a function it can be stored.
type Monomial = tuple[int, ...]


def evaluate(function: Function, names: tuple[str, ...], parameters: Array) -> Array:
    """A user's function at each row: on whole columns if it takes them, and else a row at a time."""

    def at(row: Array) -> float:
        try:
            return float(function(dict(zip(names, row.tolist(), strict=True))))
        except KeyError as error:
            raise InputError(
                f"A coefficient asks for the parameter {error}. Add it to `parameters`."
            ) from None

    if len(parameters) > 2:
        with suppress(TypeError, ValueError, KeyError):
            values = np.asarray(function(dict(zip(names, parameters.T, strict=True))), dtype=float)
            # A single number may be a constant, or a minimum taken over all the rows by mistake.
            if values.shape == (len(parameters),) and np.isclose(values[-1], at(parameters[-1]), atol=0):
                return values
    return np.array([at(row) for row in parameters])


@dataclass(frozen=True)
class Coefficients:
    """A coefficient for each term."""

    names: tuple[str, ...]
    terms: tuple[Monomial | Function, ...]

    def __call__(self, parameters: Array) -> Array:
        values = np.ones((len(self.terms), len(parameters)))
        for row, term in zip(values, self.terms, strict=True):
            if callable(term):
                row[:] = evaluate(term, self.names, parameters)
            else:
                for index in term:
                    row *= parameters[:, index]
        return values.T

    @property
    def storable(self) -> bool:
        """Whether all are monomials."""
        return not any(map(callable, self.terms))


@dataclass(frozen=True)
class Stability:
    """The figure α by which a residual is divided to bound the error.

    With a `reference` θ̄ it is `constant * min(θ / θ̄)`, over the terms with θ̄ > 0: a lower bound on the
    coercivity if all terms are positive semidefinite and `constant` is one at θ̄.
    """

    constant: float | Function
    reference: tuple[float, ...] | None
    certified: bool

    def __call__(self, parameters: Array, theta: Array, box: Box) -> Array:
        """α for each row, or 0 where nothing is known."""
        if callable(self.constant):
            return np.maximum(evaluate(self.constant, box.names, parameters), 0.0)
        if self.reference is None:
            return np.where(box.outside(parameters), 0.0, self.constant)
        ratios = [column / value for column, value in zip(theta.T, self.reference, strict=True) if value > 0]
        least = np.maximum(np.min(ratios, axis=0), 0.0) if ratios else np.ones(len(theta))
        if self.certified and theta.min(initial=0.0) < 0:
            least[(theta < 0).any(axis=1)] = 0.0
        return self.constant * least
