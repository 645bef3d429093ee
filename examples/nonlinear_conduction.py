"""A plate whose conductivity grows with its temperature, through snapshots. The readings are simulated."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import reduction

domain = mesh.create_unit_square(MPI.COMM_WORLD, 24, 24)
V = fem.functionspace(domain, ("Lagrange", 1))
u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
bcs = [fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1], 1)), V)]
ranges = {"growth": (0.0, 4.0), "power": (0.5, 3.0), "place": (0.2, 0.8)}
growth, power, place = constants = [fem.Constant(domain, 0.0) for _ in ranges]

heater = power * ufl.exp(-((x[0] - place) ** 2 + (x[1] - 0.25) ** 2) / 0.04) / (0.04 * np.pi)
F = ((1 + growth * u**2) * ufl.inner(ufl.grad(u), ufl.grad(v)) - heater * v) * ufl.dx(degree=4)
options = {"snes_rtol": 1e-10, "snes_error_if_not_converged": True, "ksp_type": "preonly", "pc_type": "lu"}
newton = NonlinearProblem(F, u, bcs=bcs, petsc_options_prefix="plate_", petsc_options=options)


def solve(parameters):
    for name, constant in zip(ranges, constants, strict=True):
        constant.value = parameters[name]
    u.x.array[:] = 0.0
    newton.solve()
    return u


snapshots = reduction.Snapshots.from_function(solve, ranges, count=72, bcs=bcs)
places = [(across, up) for across in (0.15, 0.5, 0.85) for up in (0.1, 0.4, 0.8)]
sensors = reduction.Sensors.at(snapshots, places, radius=0.05, accuracy=1e-3)

# The real plate has one material and a heater that stays put. Only the power varies.
rng = np.random.default_rng(0)
real = [{"growth": 1.5, "power": watts, "place": 0.35} for watts in rng.uniform(0.5, 3.0, 12)]
truth = reduction.Snapshots(map(solve, real), bcs=bcs)
readings = sensors.read(truth) + sensors.accuracies * rng.uniform(-1, 1, (len(truth), len(sensors)))

prior = reduction.build_prior(snapshots, dimension=16)
result = reduction.Posterior(prior, sensors, readings).reduce(dimension=3)
error = result.basis.distances(truth)[:, -1].max()
if MPI.COMM_WORLD.rank == 0:
    print(f"H1 distance to {result.dimension} vectors, if the prior's widths and the accuracies hold")
    print(f"  prior alone: {prior.widths[result.dimension]:.3e}")
    print(f"  bound:       {result.bound:.3e}")
    print(f"  true error:  {error:.3e}")
    print(prior.assumption)
