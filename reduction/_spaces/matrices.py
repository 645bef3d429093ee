"""Sparse PETSc matrices applied to blocks of vectors.

A block is an array with a row for each vector, holding this rank's part of it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from reduction._coordinates.dense import Array


def to_petsc(comm: MPI.Comm, rows: sparse.csr_array) -> PETSc.Mat:
    """The square matrix of which this rank holds `rows`. Collective."""
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=comm)
    matrix.assemble()
    return matrix


def local_rows(matrix: PETSc.Mat) -> sparse.csr_array:
    """This rank's rows, with global columns."""
    pointers, columns, values = matrix.getValuesCSR()
    return sparse.csr_array(
        (values, columns, pointers), shape=(matrix.getLocalSize()[0], matrix.getSize()[1])
    )


@contextmanager
def as_vector(template: PETSc.Vec, values: Array) -> Iterator[PETSc.Vec]:
    """The template, for a while on the memory of `values`."""
    template.placeArray(values)
    try:
        yield template
    finally:
        template.resetArray()


def multiply(matrix: PETSc.Mat, block: Array, *, transposed: bool = False) -> Array:
    """The matrix times each vector. Collective."""
    images = np.empty(block.shape)
    source, target = matrix.createVecs()
    for vector, image in zip(block, images, strict=True):
        with as_vector(source, np.ascontiguousarray(vector)), as_vector(target, image):
            (matrix.multTranspose if transposed else matrix.mult)(source, target)
    source.destroy()
    target.destroy()
    return images
