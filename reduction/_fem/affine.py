"""Finding the affine terms of a form by assembling it at a few values of its Constants."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np
from ufl.algorithms.analysis import extract_constants

from reduction._coordinates.box import Box
from reduction._coordinates.dense import Array
from reduction._fem.assembly import Assembler
from reduction._spaces.coefficients import Monomial
from reduction._spaces.errors import InputError

_AGREEMENT = 1e-10


@contextmanager
def set_to(constants: Sequence[Any], values: Array) -> Iterator[None]:
    """Give the Constants these values for a while."""
    before = [
        (constant, constant.value.copy(), value)
        for constant, value in zip(constants, values, strict=True)
        if constant is not None
    ]
    try:
        for constant, _, value in before:
            constant.value = value
        yield
    finally:
        for constant, value, _ in before:
            constant.value = value


def used(form: Any, constants: Sequence[Any]) -> list[int]:
    """The indices of the Constants that a form or an integrand holds."""
    held = {id(constant) for constant in extract_constants(form)}
    return [index for index, constant in enumerate(constants) if id(constant) in held]


def affine_terms(
    form: Any, assembler: Assembler, constants: Sequence[Any], box: Box, comm: MPI.Comm, name: str
) -> list[tuple[Monomial, Array]]:
    """The form as a sum over 1, the Constants and, if need be, products of two. Collective.

    Raises:
        InputError: If that sum differs from the form at random parameters.
    """
    # Probing at each parameter's own size keeps the differences accurate in any units.
    sizes = np.maximum(np.abs(box.low), np.abs(box.high))
    sizes[sizes == 0] = 1.0
    terms: dict[Monomial, Array] = {}

    def assemble(values: Array) -> Array:
        with set_to(constants, values):
            return assembler.values()

    def surplus(values: Array) -> Array | None:
        """What the terms so far leave of the form at these values, or None if only round-off."""
        rest = assemble(values)
        scale = np.abs(rest)
        with np.errstate(invalid="ignore"):
            for monomial, term in terms.items():
                part = np.prod(values[list(monomial)]) * term
                rest -= part
                scale += np.abs(part)
        largest = comm.allreduce(scale.max(initial=0.0), MPI.MAX)
        # Entry by entry, so that a small term beside a large one is not overlooked.
        agrees = np.all(np.abs(rest) <= _AGREEMENT * scale + 1e-14 * largest)
        return None if comm.allreduce(bool(agrees), MPI.LAND) else rest

    def probe(monomial: Monomial) -> None:
        values = np.where(np.isin(np.arange(len(box)), monomial), sizes, 0.0)
        if (rest := surplus(values)) is not None:
            terms[monomial] = rest / np.prod(values[list(monomial)])

    def verified() -> bool:
        return all(surplus(row) is None for row in box.at(np.random.default_rng(1).random((2, len(box)))))

    indices = used(form, constants)
    for monomial in [(), *((index,) for index in indices)]:
        probe(monomial)
    if not verified():
        together = (used(integral.integrand(), constants) for integral in form.integrals())
        for pair in sorted({pair for group in together for pair in itertools.combinations(group, 2)}):
            probe(pair)
        if not verified():
            listed = ", ".join(box.names[index] for index in indices)
            raise InputError(
                f"The form `{name}` is not affine in its parameters ({listed}). Give it as a list of "
                "(coefficient function, form) terms, or use Snapshots.from_function."
                if indices
                else f"The form `{name}` gives NaN or infinity. Check its coefficients."
            )
    return list(terms.items())
