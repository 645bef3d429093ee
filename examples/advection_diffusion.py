"""Two leaks in a channel flow, watched from downstream. The readings are simulated."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import reduction

domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [64, 32])
V = fem.functionspace(domain, ("Lagrange", 1))
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
inlet = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
diffusivity, speed, first, second = (fem.Constant(domain, 1.0) for _ in range(4))


def leak(centre):
    return ufl.exp(-((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / 0.01) / (0.01 * np.pi)


flow = 4 * x[1] * (1 - x[1])
a = diffusivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + speed * flow * u.dx(0) * v * ufl.dx
L = (first * leak((0.4, 0.3)) + second * leak((0.8, 0.7))) * v * ufl.dx
ranges = {"diffusivity": (diffusivity, 0.02, 0.2), "speed": (speed, 0.2, 1.0)}
ranges |= {"first": (first, 0, 1), "second": (second, 0, 1)}
# The flow enters only where u = 0, so advection adds nothing negative to a(v, v). With Poincaré's
# inequality on a length of 2, what is left is at least this share of the diffusivity times |v|² in H¹.
share = 1 / (1 + (4 / np.pi) ** 2)
bcs = [fem.dirichletbc(0.0, inlet, V)]
problem = reduction.Problem(a, L, bcs, parameters=ranges, coercivity=lambda p: share * p["diffusivity"])
places = [(along, across) for along in (0.6, 1.1, 1.8) for across in (0.15, 0.5, 0.85)]
sensors = reduction.Sensors.at(problem, places, radius=0.05, accuracy=1e-3)

# The real channel keeps to a narrow band of speeds, and its second leak is dry.
rng = np.random.default_rng(0)
real = {"diffusivity": 0.05, "speed": rng.uniform(0.6, 0.8, 12), "first": rng.random(12), "second": 0.0}
truth = reduction.Snapshots(problem.solve(real))
readings = sensors.read(truth) + sensors.accuracies * rng.uniform(-1, 1, (len(truth), len(sensors)))

prior = reduction.build_prior(problem, dimension=20)
result = reduction.Posterior(prior, sensors, readings).reduce(dimension=3)
error = result.basis.distances(truth)[:, -1].max()

model = reduction.project(problem, result.basis)
exact = result.basis.coefficients(truth)  # the basis is orthonormal, so the model's error has two parts
misses = np.hypot(result.basis.distances(truth)[:, -1], np.linalg.norm(model.solve(real) - exact, axis=1))
if MPI.COMM_WORLD.rank == 0:
    print(f"H1 distance to {result.dimension} vectors, if the prior's widths and the accuracies hold")
    print(f"  prior alone: {prior.widths[result.dimension]:.3e}")
    print(f"  bound:       {result.bound:.3e}")
    print(f"  true error:  {error:.3e}")
    print("H1 error of the reduced model at the real parameters")
    print(f"  model bound: {model.error_bound(real).max():.3e}")
    print(f"  model error: {misses.max():.3e}")
