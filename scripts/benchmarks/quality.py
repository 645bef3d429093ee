"""Measure how sharp the bound is, what minimax gains over sampling, and what placing the sensors gains.

    .venv/bin/python scripts/benchmarks/quality.py [sharpness] [minimax] [placement]

The exit status is 1 if a figure misses its aim.
"""

import itertools
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.stats import gmean

import reduction
from reduction import Basis, Posterior, Prior, Problem, Sensors, States
from thermalblock._case import read_case
from thermalblock._heat import case_mesh, heat_problem

COMM = MPI.COMM_WORLD
HEAT_SINK = f"""
[mesh]
file = "{(Path(__file__).resolve().parents[2] / "meshes" / "heatsink.msh").as_posix()}"
[conductivity]
chip = [80.0, 160.0]
paste = [0.5, 8.0]
sink = [120.0, 400.0]
[source]
chip = [1e7, 6e7]
[boundary.fins]
convection = [20.0, 200.0]
ambient = 0.0
[boundary.board]
convection = [10.0, 500.0]
ambient = 0.0
"""


def say(text: str) -> None:
    if COMM.rank == 0:
        print(text, flush=True)


def problem_of(path: Path | None) -> Problem:
    case = read_case(path, COMM)
    return heat_problem(case, case_mesh(case, COMM))


def grid(low: float, high: float, count: int, axes: int) -> NDArray:
    return np.array(list(itertools.product(np.linspace(low, high, count), repeat=axes)))


def noisy(sensors: Sensors, states: States) -> NDArray:
    exact = sensors.read(states)
    return exact + sensors.accuracies * np.random.default_rng(0).uniform(-1, 1, exact.shape)


def built_in(problem: Problem) -> Posterior:
    case = read_case(None, COMM)
    sensors = reduction.read_sensors(case.sensors.file, problem)
    readings = reduction.read_readings(case.readings.file, sensors)
    return Posterior(reduction.build_prior(problem, 25), sensors, readings)


def heat_sink() -> Posterior:
    """Eight sensors on the board's side and on the fins' tips, while the power and the fan vary."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.toml"
        path.write_text(HEAT_SINK)
        problem = problem_of(path)
    board = [[x, y, 0.0] for x, y in [(0, 0), (0.007, 0), (0.007, 0.007)]]
    tips = [[x, y, 0.0214] for x, y in [(0, 0), (0.0095, 0), (0.019, 0), (0, 0.019), (0.019, 0.019)]]
    sensors = Sensors.at(problem, board + tips, accuracy=0.05)
    power, fan = np.random.default_rng(0).uniform([1e7, 20], [6e7, 200], (30, 2)).T
    fixed = {"conductivity.chip": 130, "conductivity.paste": 3, "conductivity.sink": 200}
    states = problem.solve(fixed | {"convection.board": 50, "source.chip": power, "convection.fins": fan})
    return Posterior(reduction.build_prior(problem, 15), sensors, noisy(sensors, states))


def sharpness(problem: Problem) -> bool:
    say("bound / attained, aim at most 1.1")
    ratios = []
    for name, posterior in {"built-in": built_in(problem), "heat sink": heat_sink()}.items():
        for method in ("minimax", "sampling", "point", "prior"):
            results = {k: posterior.reduce(k, method=method) for k in (3, 6, 10)}
            ratios += [result.bound / result.attained for result in results.values()]
            cells = [f"k={k}: {r.bound:8.3g} ({r.bound / r.attained:.3f})" for k, r in results.items()]
            say(f"  {name:10} {method:9} {'   '.join(cells)}")
    say(f"  largest: {max(ratios):.3f}")
    return max(ratios) <= 1.1


def minimax(problem: Problem) -> bool:
    say("sampling's bound / minimax's on Setup 1, one cylinder, dimensions 4 to 25, aim at least 1.4")
    full = reduction.build_prior(problem, 45, training=grid(0.1, 2.1, 21, 4))
    target = reduction.Snapshots(problem.solve(np.tile(grid(0.1, 2.1, 21, 2), 2)))
    gains = []
    for m, n in ((25, 25), (45, 25), (45, 45)):
        sensors = Sensors.spanning(Basis.random(problem, m))
        prior = Prior(full.basis[:n], full.widths[: n + 1])
        posterior = Posterior(prior, sensors, sensors.read(target), cylinders="last")
        sampled = posterior.bounds(posterior.reduce(25, method="sampling", certify=False).basis)
        # Without `certify`, minimax does not fall back on sampling's basis.
        own = [posterior.bound(posterior.reduce(k, certify=False).basis).bound for k in range(4, 26)]
        gains.append(sampled[4:] / own)
        say(f"  m={m} n={n}: {gmean(gains[-1]):.2f}, from {min(gains[-1]):.2f} to {max(gains[-1]):.2f}")
    say(f"  geometric mean: {gmean(gains, axis=None):.2f}")
    return gmean(gains, axis=None) >= 1.4


def placement(problem: Problem) -> bool:
    say("bound at dimension 6 for the built-in conditions, point sensors of accuracy 0.001")
    prior = reduction.build_prior(problem, 25)
    parameters = reduction.read_parameters(read_case(None, COMM).path.with_name("parameters.csv"), problem)
    states = reduction.Snapshots(problem.solve(parameters))

    def bound(points: NDArray) -> float:
        sensors = Sensors.at(problem, points, accuracy=1e-3)
        return Posterior(prior, sensors, noisy(sensors, states)).reduce(6).bound

    met = True
    for side in (3, 4, 5):
        count, rng = side**2, np.random.default_rng(side)
        placed = bound(reduction.place_sensors(prior, count, accuracy=1e-3).points)
        regular = bound(grid(0.5 / side, 1 - 0.5 / side, side, 2))
        random = np.median([bound(rng.random((count, 2))) for _ in range(20)])
        say(
            f"  {count:2} sensors: placed {placed:.3g}, grid {regular:.3g} ({regular / placed:.1f} times), "
            f"median of 20 random {random:.3g} ({random / placed:.1f} times)"
        )
        met &= placed < min(regular, random)
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sharpness, minimax, placement)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    block = problem_of(None)
    met = [parts[name](block) for name in sys.argv[1:] or parts]
    sys.exit(not all(met))
