"""A bracket of two materials, with strain gauges and a dial gauge. The readings are simulated."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import reduction

domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [4, 1]], [32, 8], mesh.CellType.quadrilateral)
V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
wall = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
lower, upper, pull, weight = (fem.Constant(domain, 1.0) for _ in range(4))


def strain(u):
    return ufl.sym(ufl.grad(u))


stress = (0.7 * strain(u) + 0.3 * ufl.div(u) * ufl.Identity(2)) / 0.91  # plane stress, Poisson's ratio 0.3
young = ufl.conditional(x[1] < 0.5, lower, upper)
a = young * ufl.inner(stress, strain(v)) * ufl.dx
L = ufl.conditional(x[0] > 3.999, pull * v[0] - weight * v[1], 0) * ufl.ds
ranges = {"lower": (lower, 1, 10), "upper": (upper, 1, 10), "pull": (pull, -0.01, 0.01)}
ranges["weight"] = (weight, 0, 0.001)
bcs = [fem.dirichletbc(np.zeros(2), wall, V)]
problem = reduction.Problem(a, L, bcs, parameters=ranges, coercivity="min-theta")


def gauge(left, bottom):
    """The mean strain along x over a patch of 0.25 by 0.125, which follows the cells."""
    inside = ufl.And(abs(x[0] - left - 0.125) < 0.125, abs(x[1] - bottom - 0.0625) < 0.0625)
    return ufl.conditional(inside, strain(v)[0, 0], 0) / (0.25 * 0.125) * ufl.dx


gauges = [gauge(left, bottom) for left in (0.25, 3.0) for bottom in (0, 0.875)]
sensors = reduction.Sensors(problem, gauges, accuracy=1e-6)
sensors += reduction.Sensors.at(problem, [[4, 0.5]], component=1, names=["dial"], accuracy=1e-5)

# The real bracket has one pair of moduli, which the ranges do not know. Only its loads vary.
rng = np.random.default_rng(0)
loads = {"pull": rng.uniform(-0.01, 0.01, 12), "weight": rng.uniform(0, 0.001, 12)}
truth = reduction.Snapshots(problem.solve({"lower": 7.0, "upper": 2.0, **loads}))
readings = sensors.read(truth) + sensors.accuracies * rng.uniform(-1, 1, (len(truth), len(sensors)))

prior = reduction.build_prior(problem, dimension=12)
result = reduction.Posterior(prior, sensors, readings).reduce(dimension=2)
error = result.basis.distances(truth)[:, -1].max()
if MPI.COMM_WORLD.rank == 0:
    print(f"H1 distance to {result.dimension} vectors, if the prior's widths and the accuracies hold")
    print(f"  prior alone: {prior.widths[result.dimension]:.3e}")
    print(f"  bound:       {result.bound:.3e}")
    print(f"  true error:  {error:.3e}")
