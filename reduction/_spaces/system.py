"""A linear system that is affine in functions of the parameters, and its full-order solves."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from petsc4py import PETSc

from reduction._coordinates.box import Box
from reduction._coordinates.dense import Array
from reduction._spaces.block import Block
from reduction._spaces.coefficients import Coefficients, Function, Monomial, Stability
from reduction._spaces.errors import InputError
from reduction._spaces.matrices import WeightedSum, confine, identity_on, multiply
from reduction._spaces.parallel import on_each
from reduction._spaces.signature import Signature
from reduction._spaces.solver import SingularError, Solver
from reduction._spaces.space import Space, is_symmetric

type Coercivity = float | Function | Literal["min-theta"] | None

_KRYLOV_VECTORS = 6


class System:
    """Σ θ_q(μ) A_q u = Σ φ_r(μ) f_r, for the part of the state that vanishes on the Dirichlet boundary.

    It takes over the matrices, and sets the space's offset from the Dirichlet data that this holds.
    """

    def __init__(
        self,
        space: Space,
        box: Box,
        operators: Sequence[tuple[Monomial | Function, PETSc.Mat]],
        loads: Sequence[tuple[Monomial | Function, Array]],
        coercivity: Coercivity,
    ) -> None:
        self.space, self.box, self._coercivity = space, box, coercivity
        self.operators = [matrix for _, matrix in operators]
        self.theta = Coefficients(box.names, tuple(term for term, _ in operators))
        lifting = -np.vstack([multiply(matrix, space._offset[None]) for matrix in self.operators])
        for matrix in self.operators:
            confine(matrix, space._fixed)
        self.symmetric = all(is_symmetric(space, matrix) for matrix in self.operators)
        self.definite = self.symmetric and coercivity is not None
        self._identity = identity_on(space.comm, space._fixed)
        self._solver: Solver | None = None
        self._assembled = np.empty(0)
        self.known_stability: Stability | None = None

        loads = list(loads)
        if space.comm.allreduce(int(space._offset.any())):
            lifting *= ~space._fixed
            inner = self._solve(box.middle[0], self.theta(box.middle) @ lifting)
            space._offset += inner[0]
            loads += zip(self.theta.terms, lifting - self.apply(inner), strict=True)
        self.phi = Coefficients(box.names, tuple(term for term, _ in loads))
        self.loads = np.array([load for _, load in loads]).reshape(len(loads), space._local) * ~space._fixed

    def apply(self, vectors: Array) -> Array:
        """Each operator on each vector, the operator's index running fastest. Collective."""
        images = np.stack([multiply(matrix, vectors) for matrix in self.operators], axis=1)
        return images.reshape(len(vectors) * len(self.operators), self.space._local)

    def _solver_for(self, theta: Array) -> Solver:
        if self._solver is None:
            self._sum = WeightedSum([self._identity, *self.operators])
            traits = self.space._traits(self.symmetric, self.definite, reused=False)
            self._solver = self.space._solver(self._sum.weigh([1.0, *theta]), "state_", traits)
        elif not np.array_equal(theta, self._assembled):
            self._sum.weigh([1.0, *theta])
            self._solver.refresh()
        self._assembled = theta
        return self._solver

    def _solve(self, parameters: Array, loads: Array, guesses: Array | None = None) -> Array:
        theta = on_each(self.space.comm, lambda: self.theta(parameters[None])[0])
        try:
            if not np.isfinite(theta).all():
                raise SingularError
            return self._solver_for(theta).solve(loads, guesses)
        except SingularError:
            self.release()
            raise self._singular(parameters) from None

    def _singular(self, parameters: Array) -> InputError:
        values = ", ".join(
            f"{name} = {value:g}" for name, value in zip(self.box.names, parameters, strict=True)
        )
        return InputError(
            f"The problem has no unique solution{f' at {values}' if values else ''}. Check that a boundary "
            "condition fixes every part of the mesh, and that no coefficient vanishes in its range."
        )

    @property
    def iterative(self) -> bool:
        """Whether a solve would profit from a guess."""
        return self._solver is not None and not self._solver.direct

    def solve(self, parameters: Array, guess: Array | None = None) -> Array:
        """The state for one row of parameters, as a block of one vector. Collective."""
        return self._solve(parameters, self.phi(parameters[None]) @ self.loads, guess)

    def release(self) -> None:
        """Free the factorisation. Collective."""
        if self._solver is not None:
            self._solver.destroy()
            self._sum.matrix.destroy()
            del self._sum
        self._solver = None

    def probes(self) -> Array:
        """Parameters at the corners of the ranges, then at a few random points."""
        rng = np.random.default_rng(0)
        return self.box.at(np.vstack([self.box.corners(rng), rng.random((16, len(self.box)))]))

    @property
    def stability(self) -> Stability:
        """The coercivity that the user gave, or one derived by the min-theta rule. Collective."""
        if self.known_stability is None:
            given = self._coercivity
            if given is None or isinstance(given, str):
                self.known_stability = self._min_theta(certify=given is not None)
            else:
                self.known_stability = Stability(given, None, certified=True)
        return self.known_stability

    def _min_theta(self, certify: bool) -> Stability:
        space, middle = self.space, self.box.middle
        least = self.theta(self.probes()).min(axis=0)
        if certify and least.min() < 0:
            raise InputError(
                'coercivity="min-theta" needs coefficients that are never negative. Leave it out.'
            )
        reference = self.theta(middle)[0] * (least > 0)
        # The smallest singular value of the operator, from above, on a few Krylov vectors of its inverse.
        krylov = Block(space, _KRYLOV_VECTORS)
        images = np.empty((0, space._local))
        newest = self._solve(middle[0], space._weigh(space._generic(3)))
        while len(images) < _KRYLOV_VECTORS and krylov.extend(newest).shape[1] > len(images):
            newest = self._solve(middle[0], space._weigh(krylov.rows[-1:]))
            images = np.vstack([images, newest])
        constant = 0.9 / math.sqrt(np.linalg.eigvalsh(space._dot(images, space._weigh(images)))[-1])
        for shrink in (1.0, 0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-4, 1e-6):
            unit = 10.0 ** (math.floor(math.log10(constant * shrink)) - 1)
            rounded = math.floor(constant * shrink / unit) * unit  # so that it is the same on any ranks
            if not certify or self._exceeds(reference, rounded):
                return Stability(rounded, tuple(reference.tolist()), certify)
        raise InputError(
            'The form is not coercive on the whole of its ranges, as coercivity="min-theta" needs. '
            "Check the boundary conditions, and keep the ranges' low ends above 0."
        )

    def _exceeds(self, theta: Array, constant: float) -> bool:
        """Whether the operator's symmetric part less `constant` times the product is positive definite."""
        space = self.space
        self.release()  # never two factorisations of this size beside the product's
        terms = [*self.operators, space.product, self._identity]
        matrix = WeightedSum(terms).weigh([*theta, -constant, 1.0 + constant])
        if not self.symmetric:
            transposed = matrix.copy().transpose()
            matrix.axpy(1.0, transposed, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            transposed.destroy()
        solver = Solver(matrix, "coercivity_", space._traits(True, True, reused=False), probing=True)
        definite = solver.is_definite(space._generic(4))
        solver.destroy()
        matrix.destroy()
        return definite

    @cached_property
    def signature(self) -> Signature:
        """What tells this system from any other. Collective."""
        space, probes = self.space, self.probes()[-4:]
        given = self._coercivity
        if callable(given):
            given = Coefficients(self.box.names, (given,))(probes).tolist()
        exact = [list(self.box.names), self.box.low.tolist(), self.box.high.tolist(), given]
        exact += [self.theta(probes).tolist(), self.phi(probes).tolist()]
        # Loads that lift the Dirichlet data come last, and follow from the operators and the offset.
        lifted = len(self.operators) * bool(space.comm.allreduce(int(space._offset.any())))
        vectors = np.vstack([self.apply(space._generic(0)), self.loads[: len(self.loads) - lifted]])
        return space._signature + Signature(exact) + space._sign(vectors)
