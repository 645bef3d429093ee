"""One panel's experiment: each method's basis, and its errors over the manifold and over the posterior."""

import numpy as np

from reduction import Basis, Posterior, Prior, Sensors, kolmogorov_bounds
from thermalblock._paper.results import SETS, Errors, Theorem, WorstCase
from thermalblock._paper.setups import INTRINSIC, Array, Setup, Sizes

# A worst case among many cylinders takes semidefinite programs, so it is found at every so many dimensions.
STRIDES = {"post single": 1, "post multi": 5, "minimax": 5}
_JUDGED_ON = {"single": ("post single", "perf", "point"), "multi": ("post multi", "minimax")}


class Experiment:
    """A setup with m sensors and a prior of dimension n. Every method is collective.

    `perf` is the greedy's basis of the true states, which all the panels of a setup share.
    """

    def __init__(self, setup: Setup, perf: Basis, m: int, n: int, sizes: Sizes, seed: int) -> None:
        self._setup, self._sizes, self._key = setup, sizes, (seed, setup.number, m, n)
        self._prior = Prior(setup.prior[:n], setup.widths[: n + 1])
        self._sensors = Sensors.spanning(setup.observed[:m])
        readings = self._sensors.read(setup.manifold)
        self._cylinders = {"single": [n], "multi": [*range(1, sizes.cylinders[setup.number - 1]), n]}
        self._posteriors: dict[str, Posterior] = {}
        for kind, methods in _JUDGED_ON.items():
            posterior = Posterior(self._prior, self._sensors, readings, cylinders=self._cylinders[kind])
            self._posteriors |= dict.fromkeys(methods, posterior)
        single, multi = self._posteriors["point"], self._posteriors["minimax"]
        self._fixed = {
            "perf": perf,
            "point": single.reduce(sizes.dimension, method="point", certify=False).basis,
            "minimax": multi.reduce(sizes.dimension, method="minimax", rounds=0, certify=False).basis,
        }
        self._fixed_errors = {method: self._over_manifold(basis) for method, basis in self._fixed.items()}

    def _seeds(self, repeat: int) -> list[int]:
        """One to build the bases and one to judge them, since a basis flatters its own samples."""
        return np.random.SeedSequence([*self._key, repeat]).generate_state(2).tolist()

    def _basis(self, method: str, repeat: int) -> Basis:
        if method in self._fixed:
            return self._fixed[method]
        sizes, seed = self._sizes, self._seeds(repeat)[0]
        posterior = self._posteriors[method]
        return posterior.reduce(
            sizes.dimension, method="sampling", seed=seed, samples=sizes.samples, certify=False
        ).basis

    def _continued(self, errors: Array) -> Array:
        """A greedy that has run out of directions keeps its last error."""
        return np.pad(errors, (0, self._sizes.dimension + 1 - len(errors)), mode="edge")

    def _over_manifold(self, basis: Basis) -> Array:
        return self._continued(basis.distances(self._setup.manifold).max(axis=0))

    def _over_posterior(self, bases: dict[str, Basis], repeat: int) -> dict[str, Array]:
        """The bases belong to one posterior, and are judged on the same samples of it."""
        errors = self._posteriors[next(iter(bases))].sampled_errors(
            list(bases.values()), self._sizes.samples, seed=self._seeds(repeat)[1]
        )
        return dict(zip(bases, map(self._continued, errors), strict=True))

    def _prior_widths(self, cylinders: list[int]) -> Array:
        """The Kolmogorov widths of an intersection of cylinders.

        The least width up to dimension i is exact: V_i reaches it, and the set holds a ball of that radius
        and of dimension i + 1.
        """
        widths = np.full(self._sizes.dimension + 1, np.inf)
        widths[cylinders] = self._prior.widths[cylinders]
        return np.minimum.accumulate(widths)

    def errors(self, repeat: int) -> Errors:
        """Every curve, for one draw of the samples."""
        errors: Errors = {}
        for kind, methods in _JUDGED_ON.items():
            bases = {method: self._basis(method, repeat) for method in methods}
            for method, sampled in self._over_posterior(bases, repeat).items():
                known = self._fixed_errors.get(method)
                errors["manifold", method] = self._over_manifold(bases[method]) if known is None else known
                errors["posterior", method] = sampled
            for over in SETS:
                errors[over, f"prior {kind}"] = self._prior_widths(self._cylinders[kind])
        return errors

    def worst_cases(self, method: str) -> list[WorstCase]:
        """The true worst case of the method's bases in the first repeat."""
        posterior, basis, stride = self._posteriors[method], self._basis(method, 0), STRIDES[method]
        sampled, cases = self._over_posterior({method: basis}, 0)[method], []
        for dimension in range(stride, self._sizes.dimension + 1, stride):
            found = posterior.bound(basis[:dimension])
            assert found.bound is not None
            cases.append(WorstCase(method, dimension, float(sampled[dimension]), found.attained, found.bound))
        return cases

    def theorem(self) -> Theorem:
        """Theorem 1 needs T within V_n, so T is the projection of the k main directions onto V_n."""
        setup, prior, k = self._setup, self._prior.basis, INTRINSIC[self._setup.number]
        main = self._fixed["perf"][:k] if setup.main is None else setup.main
        subspace = Basis(prior.space, prior.combine(prior.coefficients(main)))
        width = float(subspace.distances(setup.manifold)[:, -1].max())
        found = kolmogorov_bounds(
            self._prior, self._sensors, dimension=k, width=width, up_to=self._sizes.dimension
        )
        angles = self._posteriors["post single"].angles()
        return Theorem(k=k, width=width, p=angles.p, q=angles.q, bounds=found.bounds, **vars(found))
